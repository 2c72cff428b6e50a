# The platform of Dibangoye et al., "Distributed economic dispatch of embedded generation in smart grids". Bands, cost
# curves and minimum times are those of its Table 2. Buses, ramps, starts, breakdowns and the demand are synthetic.
# For a real RT-Lab, change the URL and the node ids under `devices`, then run `cosim probe`.
version: 1
description: Six diesel sets in an emulated real-time simulator commit themselves privately, through three breakdowns
start: 2026-01-15T00:00:00+01:00
duration: 24h
step: 1min
speed: 1440                  # in emulated mode, a day in a minute
seed: 1

grid: {model: ieee14}

series:
  demand: {file: demand.csv, column: load_kw}

devices:
  rtlab:
    url: opc.tcp://127.0.0.1:4840
    timeout: 500ms
    stale_after: 2s
    points:                  # powers in kW, and voltages in pu; give a `scale` for others
      d1_p: {node: "nsu=urn:lab:rtlab;s=Diesel1.P"}
      d1_set: {node: "nsu=urn:lab:rtlab;s=Diesel1.Pset", access: write}
      d1_fault: {node: "nsu=urn:lab:rtlab;s=Diesel1.Fault", type: bool}
      d2_p: {node: "nsu=urn:lab:rtlab;s=Diesel2.P"}
      d2_set: {node: "nsu=urn:lab:rtlab;s=Diesel2.Pset", access: write}
      d2_fault: {node: "nsu=urn:lab:rtlab;s=Diesel2.Fault", type: bool}
      d3_p: {node: "nsu=urn:lab:rtlab;s=Diesel3.P"}
      d3_set: {node: "nsu=urn:lab:rtlab;s=Diesel3.Pset", access: write}
      d3_fault: {node: "nsu=urn:lab:rtlab;s=Diesel3.Fault", type: bool}
      d4_p: {node: "nsu=urn:lab:rtlab;s=Diesel4.P"}
      d4_set: {node: "nsu=urn:lab:rtlab;s=Diesel4.Pset", access: write}
      d4_fault: {node: "nsu=urn:lab:rtlab;s=Diesel4.Fault", type: bool}
      d5_p: {node: "nsu=urn:lab:rtlab;s=Diesel5.P"}
      d5_set: {node: "nsu=urn:lab:rtlab;s=Diesel5.Pset", access: write}
      d5_fault: {node: "nsu=urn:lab:rtlab;s=Diesel5.Fault", type: bool}
      d6_p: {node: "nsu=urn:lab:rtlab;s=Diesel6.P"}
      d6_set: {node: "nsu=urn:lab:rtlab;s=Diesel6.Pset", access: write}
      d6_fault: {node: "nsu=urn:lab:rtlab;s=Diesel6.Fault", type: bool}
      v9: {node: "nsu=urn:lab:rtlab;s=Bus9.V", measures: bus.9.vm_pu}
      v10: {node: "nsu=urn:lab:rtlab;s=Bus10.V", measures: bus.10.vm_pu}
      v11: {node: "nsu=urn:lab:rtlab;s=Bus11.V", measures: bus.11.vm_pu}
      v12: {node: "nsu=urn:lab:rtlab;s=Bus12.V", measures: bus.12.vm_pu}
      v13: {node: "nsu=urn:lab:rtlab;s=Bus13.V", measures: bus.13.vm_pu}
      v14: {node: "nsu=urn:lab:rtlab;s=Bus14.V", measures: bus.14.vm_pu}

servers:
  scada:
    url: opc.tcp://127.0.0.1:4841
    points:
      demand: {path: Demand, source: scheduler.demand_kw}
      imbalance: {path: Imbalance, source: scheduler.imbalance_kw}
      price: {path: Price, source: scheduler.price}
      lowest: {path: Grid/LowestVoltage, source: grid.vm_min_pu}
      d1: {path: Diesel1/P, source: diesel_1.p_kw}
      d1_set: {path: Diesel1/Pset, source: diesel_1.p_set_kw}
      d2: {path: Diesel2/P, source: diesel_2.p_kw}
      d2_set: {path: Diesel2/Pset, source: diesel_2.p_set_kw}
      d3: {path: Diesel3/P, source: diesel_3.p_kw}
      d3_set: {path: Diesel3/Pset, source: diesel_3.p_set_kw}
      d4: {path: Diesel4/P, source: diesel_4.p_kw}
      d4_set: {path: Diesel4/Pset, source: diesel_4.p_set_kw}
      d5: {path: Diesel5/P, source: diesel_5.p_kw}
      d5_set: {path: Diesel5/Pset, source: diesel_5.p_set_kw}
      d6: {path: Diesel6/P, source: diesel_6.p_kw}
      d6_set: {path: Diesel6/Pset, source: diesel_6.p_set_kw}

units:
  diesel_1: &large           # 10.8 kW, run between 10 and 95 %
    type: diesel
    bus: 9
    scale: 1000              # 1 kW on the bench is 1 MW in the grid
    p_min_kw: 1.08
    p_max_kw: 10.26
    cost: {quadratic: 5.13, linear: -10.19, fixed: 29.53}
    ramp_kw_per_s: 0.5
    lag: 2s
    min_up: 80min
    min_down: 80min
    start_time: 15s
    start_cost: 2
    cold_start: {after: 80min, start_time: 45s, cost: 5}
    breakdown: {mean_time_between: 2000h}
    safe: {p_kw: 0}
    device: rtlab
    points: {p_kw: d1_p, p_set_kw: d1_set, fault: d1_fault}
  diesel_2: &medium          # 6.3 kW
    <<: *large
    bus: 10
    p_min_kw: 0.63
    p_max_kw: 5.985
    cost: {quadratic: 5.00, linear: -10.00, fixed: 29.72}
    points: {p_kw: d2_p, p_set_kw: d2_set, fault: d2_fault}
  diesel_3: &small           # 5.4 kW
    <<: *large
    bus: 11
    p_min_kw: 0.54
    p_max_kw: 5.13
    cost: {quadratic: 4.94, linear: -9.92, fixed: 29.79}
    points: {p_kw: d3_p, p_set_kw: d3_set, fault: d3_fault}
  diesel_4: {<<: *large, bus: 12, points: {p_kw: d4_p, p_set_kw: d4_set, fault: d4_fault}}
  diesel_5: {<<: *medium, bus: 13, points: {p_kw: d5_p, p_set_kw: d5_set, fault: d5_fault}}
  diesel_6: {<<: *small, bus: 14, points: {p_kw: d6_p, p_set_kw: d6_set, fault: d6_fault}}

faults:                      # they act on the models and the emulator
  first: {type: breakdown, target: diesel_3, at: 8h30min}
  second: {type: under-delivery, target: diesel_2, at: 13h10min, share: 0}   # this one reports nothing
  third: {type: breakdown, target: diesel_6, at: 18h50min}

scheduler: {type: pdpgo, demand: demand, period: 20min, horizon: 12}
