description: Janitza UMG 96RM power analyser
source: >-
  Janitza, "UMG 96 RM Modbus-address list and Formulary"; OpenEMS (MeterJanitzaUmg96rmeImpl.java);
  volkszaehler/mbmd (janitza.go)
status: Untried on hardware. Compare each address with the manual of your firmware, and the values with the front panel.
# The sign of P and Q depends on the wiring. A unit needs feed-in positive: if not, give p_kw a negative scale.
points:
  p_kw: {register: holding, address: 19026, type: float32, scale: 0.001}
  q_kvar: {register: holding, address: 19042, type: float32, scale: 0.001}
  f_hz: {register: holding, address: 19050, type: float32}
  u_l1_v: {register: holding, address: 19000, type: float32}
  u_l2_v: {register: holding, address: 19002, type: float32}
  u_l3_v: {register: holding, address: 19004, type: float32}
  i_l1_a: {register: holding, address: 19012, type: float32}
  i_l2_a: {register: holding, address: 19014, type: float32}
  i_l3_a: {register: holding, address: 19016, type: float32}
  p_l1_kw: {register: holding, address: 19020, type: float32, scale: 0.001}
  p_l2_kw: {register: holding, address: 19022, type: float32, scale: 0.001}
  p_l3_kw: {register: holding, address: 19024, type: float32, scale: 0.001}
  import_kwh: {register: holding, address: 19068, type: float32, scale: 0.001, every: 5s}
  export_kwh: {register: holding, address: 19076, type: float32, scale: 0.001, every: 5s}
