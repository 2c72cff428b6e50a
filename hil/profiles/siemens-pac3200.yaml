description: Siemens SENTRON PAC3200 power monitor
source: >-
  Siemens, "SENTRON PAC3200 Manual", whose offsets are already wire addresses; OpenEMS (MeterSiemensImpl.java);
  volkszaehler/mbmd (pac2200.go)
status: Untried on hardware. Compare each address with the manual of your firmware, and the values with the front panel.
# The sign of P and Q depends on the wiring. A unit needs feed-in positive: if not, give p_kw a negative scale.
points:
  p_kw: {register: holding, address: 65, type: float32, scale: 0.001}
  q_kvar: {register: holding, address: 67, type: float32, scale: 0.001}
  f_hz: {register: holding, address: 55, type: float32}
  u_l1_v: {register: holding, address: 1, type: float32}
  u_l2_v: {register: holding, address: 3, type: float32}
  u_l3_v: {register: holding, address: 5, type: float32}
  i_l1_a: {register: holding, address: 13, type: float32}
  i_l2_a: {register: holding, address: 15, type: float32}
  i_l3_a: {register: holding, address: 17, type: float32}
  p_l1_kw: {register: holding, address: 25, type: float32, scale: 0.001}
  p_l2_kw: {register: holding, address: 27, type: float32, scale: 0.001}
  p_l3_kw: {register: holding, address: 29, type: float32, scale: 0.001}
  # Tariff 1
  import_kwh: {register: holding, address: 801, type: float64, scale: 0.001, every: 5s}
  export_kwh: {register: holding, address: 809, type: float64, scale: 0.001, every: 5s}
