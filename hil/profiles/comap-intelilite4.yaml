description: ComAp InteliLite 4 genset controller; other ComAp families have other addresses
source: >-
  victronenergy/dbus-modbus-client (comap.py), the only source for these addresses
status: Untried on hardware. Compare each address with the manual of your firmware, and the values with the front panel.
without_setpoint: >-
  no public source confirms a power setpoint register for this controller; to dispatch the unit, add a point
  p_set_kw with `access: write` from your own manual
points:
  p_kw: {register: holding, address: 1020, type: int16}
  f_hz: {register: holding, address: 1036, type: uint16, scale: 0.1}
  u_l1_v: {register: holding, address: 1037, type: uint16}
  u_l2_v: {register: holding, address: 1038, type: uint16}
  u_l3_v: {register: holding, address: 1039, type: uint16}
  i_l1_a: {register: holding, address: 1043, type: uint16}
  i_l2_a: {register: holding, address: 1044, type: uint16}
  i_l3_a: {register: holding, address: 1045, type: uint16}
  speed_rpm: {register: holding, address: 1004, type: uint16, invalid: [0x8000]}
  coolant_degc: {register: holding, address: 1006, type: int16, invalid: [0x8000], every: 5s}
  fuel_percent: {register: holding, address: 1055, type: uint16, invalid: [0x8000], every: 5s}
  energy_kwh: {register: holding, address: 1263, type: uint32, every: 5s}
  # 0 off, 1 manual, 2 auto, 3 test
  control_mode: {register: holding, address: 1382, type: uint16, every: 5s}
  # The engine state: 7 running, 8 loaded, 12 shutdown
  running: {register: holding, address: 1298, type: uint16, one_of: [8, 7]}
  fault: {register: holding, address: 1298, type: uint16, one_of: [12]}
  # The start request
  run: {register: coil, address: 4700, access: write}
