description: A three-phase SunSpec inverter (model 103), found by discovery
source: >-
  sunspec/models (model_103, model_704); sunspec/pysunspec2
status: Untried on hardware. Compare each address with the manual of your firmware, and the values with the front panel.
# Each address counts from the ID register of its model.
points:
  p_kw: {register: holding, address: 14, type: int16, scale: 0.001, invalid: [0x8000],
    sunspec: {model: 103, scale_factor: 15}}
  q_kvar: {register: holding, address: 20, type: int16, scale: 0.001, invalid: [0x8000],
    sunspec: {model: 103, scale_factor: 21}}
  f_hz: {register: holding, address: 16, type: uint16, invalid: [0xFFFF],
    sunspec: {model: 103, scale_factor: 17, emulate: -2}}
  u_l1_v: {register: holding, address: 10, type: uint16, invalid: [0xFFFF],
    sunspec: {model: 103, scale_factor: 13, emulate: -1}}
  u_l2_v: {register: holding, address: 11, type: uint16, invalid: [0xFFFF],
    sunspec: {model: 103, scale_factor: 13, emulate: -1}}
  u_l3_v: {register: holding, address: 12, type: uint16, invalid: [0xFFFF],
    sunspec: {model: 103, scale_factor: 13, emulate: -1}}
  i_l1_a: {register: holding, address: 3, type: uint16, invalid: [0xFFFF],
    sunspec: {model: 103, scale_factor: 6, emulate: -2}}
  i_l2_a: {register: holding, address: 4, type: uint16, invalid: [0xFFFF],
    sunspec: {model: 103, scale_factor: 6, emulate: -2}}
  i_l3_a: {register: holding, address: 5, type: uint16, invalid: [0xFFFF],
    sunspec: {model: 103, scale_factor: 6, emulate: -2}}
  energy_kwh: {register: holding, address: 24, type: uint32, scale: 0.001, invalid: [0],
    sunspec: {model: 103, scale_factor: 26}}
  operating_state: {register: holding, address: 38, type: uint16, invalid: [0xFFFF],
    sunspec: {model: 103}}
  # With model 704, once WSetEna and WSetMod (offsets 22 and 23) are both 1 on the device:
  # p_set_kw: {register: holding, address: 24, type: int32, scale: 0.001, access: write,
  #   sunspec: {model: 704, scale_factor: 55}}
