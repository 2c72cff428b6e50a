description: DEIF AGC 150 genset controller; not confirmed for the AGC-4
source: >-
  victronenergy/dbus-modbus-client (deif.py), the only source for these addresses
status: Untried on hardware. Compare each address with the manual of your firmware, and the values with the front panel.
without_setpoint: >-
  no public source confirms a power setpoint register for this controller; to dispatch the unit, add a point
  p_set_kw with `access: write` from your own manual
points:
  p_kw: {register: input, address: 519, type: int16}
  f_hz: {register: input, address: 507, type: int16, scale: 0.01}
  u_l1_v: {register: input, address: 504, type: int16}
  u_l2_v: {register: input, address: 505, type: int16}
  u_l3_v: {register: input, address: 506, type: int16}
  i_l1_a: {register: input, address: 513, type: int16}
  i_l2_a: {register: input, address: 514, type: int16}
  i_l3_a: {register: input, address: 515, type: int16}
  energy_kwh: {register: input, address: 536, type: int32, every: 5s}
  running: {register: input, address: 1018, type: uint16, bit: 6}
  auto_mode: {register: input, address: 1019, type: uint16, bit: 3}
  # Start and its withdrawal. The controller must be in auto.
  run: {register: holding, address: 6, access: write, command: {start: [0x0801], stop: [0x0001]}}
