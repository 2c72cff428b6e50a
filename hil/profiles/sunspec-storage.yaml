description: A SunSpec battery inverter (models 103, 704 and 713), found by discovery
source: >-
  sunspec/models (model_103, model_704, model_713)
status: >-
  Untried on hardware. It obeys only once WSetEna and WSetMod (offsets 22 and 23 of model 704) are both 1 on the device.
# Each address counts from the ID register of its model. Discharging is positive.
points:
  p_kw: {register: holding, address: 14, type: int16, scale: 0.001, invalid: [0x8000],
    sunspec: {model: 103, scale_factor: 15}}
  p_set_kw: {register: holding, address: 24, type: int32, scale: 0.001, access: write,
    sunspec: {model: 704, scale_factor: 55}}
  store_kwh: {register: holding, address: 3, type: uint16, scale: 0.001, invalid: [0xFFFF],
    sunspec: {model: 713, scale_factor: 7}}
