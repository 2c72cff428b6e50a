description: Eastron SDM630 three-phase meter
source: >-
  volkszaehler/mbmd (sdm.go); nmakel/sdm_modbus
status: Untried on hardware. Compare each address with the manual of your firmware, and the values with the front panel.
# The sign of P and Q depends on the wiring. A unit needs feed-in positive: if not, give p_kw a negative scale.
points:
  p_kw: {register: input, address: 52, type: float32, scale: 0.001}
  q_kvar: {register: input, address: 60, type: float32, scale: 0.001}
  f_hz: {register: input, address: 70, type: float32}
  u_l1_v: {register: input, address: 0, type: float32}
  u_l2_v: {register: input, address: 2, type: float32}
  u_l3_v: {register: input, address: 4, type: float32}
  i_l1_a: {register: input, address: 6, type: float32}
  i_l2_a: {register: input, address: 8, type: float32}
  i_l3_a: {register: input, address: 10, type: float32}
  p_l1_kw: {register: input, address: 12, type: float32, scale: 0.001}
  p_l2_kw: {register: input, address: 14, type: float32, scale: 0.001}
  p_l3_kw: {register: input, address: 16, type: float32, scale: 0.001}
  import_kwh: {register: input, address: 72, type: float32}
  export_kwh: {register: input, address: 74, type: float32}
