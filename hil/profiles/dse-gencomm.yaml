description: Deep Sea Electronics genset controllers (GenComm)
source: >-
  Deep Sea Electronics, "GenComm Communications Protocol for use with 550, 555, 5210 and 5220 controllers";
  victronenergy/dbus-modbus-client (dse.py); BillMarty/HyGenCMS
status: Untried on hardware. Compare each address with the manual of your firmware, and the values with the front panel.
without_setpoint: >-
  no public source confirms a power setpoint register for this controller; to dispatch the unit, add a point
  p_set_kw with `access: write` from your own manual
points:
  p_kw: {register: holding, address: 1536, type: int32, scale: 0.001,
    invalid: &int32 [0x7FFFFFFF, 0x7FFFFFFE, 0x7FFFFFFD, 0x7FFFFFFC, 0x7FFFFFFB, 0x7FFFFFFA, 0x7FFFFFF9, 0x7FFFFFF8]}
  q_kvar: {register: holding, address: 1552, type: int32, scale: 0.001, invalid: *int32}
  f_hz: {register: holding, address: 1031, type: uint16, scale: 0.1,
    invalid: &uint16 [0xFFFF, 0xFFFE, 0xFFFD, 0xFFFC, 0xFFFB, 0xFFFA, 0xFFF9, 0xFFF8]}
  speed_rpm: {register: holding, address: 1030, type: uint16, invalid: *uint16}
  u_l1_v: {register: holding, address: 1032, type: uint32, scale: 0.1,
    invalid: &uint32 [0xFFFFFFFF, 0xFFFFFFFE, 0xFFFFFFFD, 0xFFFFFFFC, 0xFFFFFFFB, 0xFFFFFFFA, 0xFFFFFFF9, 0xFFFFFFF8]}
  u_l2_v: {register: holding, address: 1034, type: uint32, scale: 0.1, invalid: *uint32}
  u_l3_v: {register: holding, address: 1036, type: uint32, scale: 0.1, invalid: *uint32}
  i_l1_a: {register: holding, address: 1044, type: uint32, scale: 0.1, invalid: *uint32}
  i_l2_a: {register: holding, address: 1046, type: uint32, scale: 0.1, invalid: *uint32}
  i_l3_a: {register: holding, address: 1048, type: uint32, scale: 0.1, invalid: *uint32}
  oil_kpa: {register: holding, address: 1024, type: uint16, invalid: *uint16, every: 5s}
  coolant_degc: {register: holding, address: 1025, type: int16,
    invalid: &int16 [0x7FFF, 0x7FFE, 0x7FFD, 0x7FFC, 0x7FFB, 0x7FFA, 0x7FF9, 0x7FF8], every: 5s}
  fuel_percent: {register: holding, address: 1027, type: uint16, invalid: *uint16, every: 5s}
  battery_v: {register: holding, address: 1029, type: uint16, scale: 0.1, invalid: *uint16, every: 5s}
  energy_kwh: {register: holding, address: 1800, type: uint32, scale: 0.1, invalid: *uint32, every: 5s}
  # 0 stop, 1 auto, 2 manual
  control_mode: {register: holding, address: 772, type: uint16, invalid: *uint16, every: 5s}
  # Remote start and its withdrawal: each key with its complement. The controller must be in auto.
  # The 4520 MKII accepts both and carries out neither.
  run: {register: holding, address: 4104, access: write, command: {start: [35732, 29803], stop: [35733, 29802]}}
  # Only some models have an engine state:
  # running: {register: holding, address: 1408, type: uint16, one_of: [3], invalid: [15]}
