# Power bands, cost curves and minimum times are those of Table 2 in Dibangoye et al., "Distributed
# economic dispatch of embedded generation in smart grids". Ramps, start times and the demand are synthetic.
version: 1
description: Three diesel sets on Modbus and OPC UA bid for a day's demand, and one of them under-delivers
start: 2026-01-15T00:00:00+01:00
duration: 24h
step: 1min
speed: 2880                  # in emulated mode, a day in 30 s
seed: 1

grid:
  model: ieee14
  limits: {vm_min_pu: 0.94, vm_max_pu: 1.10, loading_max_percent: 100}

series:
  demand: {file: demand.csv, column: load_kw, scale: 0.9}

devices:                     # example addresses: take yours from the controller's manual
  genset:
    url: modbus://127.0.0.1:5020
    unit_id: 1
    timeout: 500ms
    stale_after: 2s
    points:
      p_kw: {register: holding, address: 1536, type: int32, word_order: big, scale: 0.001, invalid: [0x7FFFFFFF]}
      running: {register: discrete, address: 0}
      fault: {register: discrete, address: 1}
      p_set_kw: {register: holding, address: 100, type: float32, access: write}
      run: {register: coil, address: 0, access: write}
  rtlab:
    url: opc.tcp://127.0.0.1:4840
    timeout: 500ms
    stale_after: 2s
    points:
      d2_p: {node: "nsu=urn:lab:rtlab;s=Diesel2.P"}
      d2_set: {node: "nsu=urn:lab:rtlab;s=Diesel2.Pset", access: write}
      d2_fault: {node: "nsu=urn:lab:rtlab;s=Diesel2.Fault", type: bool}
      d3_p: {node: "nsu=urn:lab:rtlab;s=Diesel3.P"}
      d3_set: {node: "nsu=urn:lab:rtlab;s=Diesel3.Pset", access: write}
      d3_fault: {node: "nsu=urn:lab:rtlab;s=Diesel3.Fault", type: bool}
      # The simulator sees the voltage that the power flow finds at its bus.
      bus_voltage: {node: "nsu=urn:lab:rtlab;s=Bus13.V", access: write, source: bus.13.vm_pu, min: 0.9, max: 1.1, safe: 1}

units:
  diesel_1: &diesel          # 10.8 kW, run between 10 and 95 %
    type: diesel
    bus: 9
    scale: 1000              # 1 kW on the bench is 1 MW in the grid
    p_min_kw: 1.08
    p_max_kw: 10.26
    ramp_kw_per_s: 0.5
    lag: 2s
    start_time: 15s
    cold_start: {after: 80min, start_time: 45s}
    min_up: 80min
    min_down: 80min
    cost: {quadratic: 5.13, linear: -10.19, fixed: 29.53}
    device: genset
    safe: {p_kw: 0}
  diesel_2:                  # 6.3 kW
    <<: *diesel
    bus: 13
    p_min_kw: 0.63
    p_max_kw: 5.985
    cost: {quadratic: 5.00, linear: -10.00, fixed: 29.72}
    device: rtlab
    points: {p_kw: d2_p, p_set_kw: d2_set, fault: d2_fault}
  diesel_3:                  # 5.4 kW
    <<: *diesel
    bus: 14
    p_min_kw: 0.54
    p_max_kw: 5.13
    cost: {quadratic: 4.94, linear: -9.92, fixed: 29.79}
    device: rtlab
    points: {p_kw: d3_p, p_set_kw: d3_set, fault: d3_fault}

faults:                      # they act on the models and emulators
  clogged_filter: {type: under-delivery, target: diesel_1, at: 2h, for: 16h, share: 0.7}

# Compare with --set scheduler.trust=false, and with balancing between plans: --set "reserves={}"
scheduler: {type: trucaos, demand: demand, period: 15min, horizon: 8, trust: true}
