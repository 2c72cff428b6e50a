# The micro CHP's rating, 4.7 kW electrical and 12.6 kW thermal, is from Bremer and Lehnhoff,
# "Decentralized Coalition Formation with Agent-based Combinatorial Heuristics".
# Its other figures, the households and both series are synthetic.
version: 1
description: A micro CHP with a buffer store on the unbalanced European LV feeder, over Modbus
start: 2026-01-15T00:00:00+00:00
duration: 24h
step: 1min
speed: 2880                  # in emulated mode, a day in 30 s
seed: 1

grid:
  model: european-lv
  profiles: synthetic        # or the folder of IEEE's measured load profiles
  limits: {vm_min_pu: 0.9, vm_max_pu: 1.1}

series:
  target: {file: series.csv, column: target_kw}
  heat: {file: series.csv, column: heat_kw}

devices:                     # example addresses: take yours from the controller's manual
  controller:
    url: modbus://127.0.0.1:5021
    timeout: 500ms
    stale_after: 2s
    points:
      p_kw: {register: input, address: 0, type: int16, scale: 0.01}
      heat_kw: {register: input, address: 1, type: int16, scale: 0.01}
      store_kwh: {register: input, address: 2, type: uint16, scale: 0.01}
      running: {register: input, address: 3, type: bool}
      fault: {register: input, address: 4, type: bool}
      p_set_kw: {register: holding, address: 0, type: uint16, scale: 0.01, access: write}

units:
  chp:
    type: chp
    bus: 899                 # at the far end of the feeder
    p_min_kw: 1.3
    p_max_kw: 4.7
    heat_min_kw: 4.0
    heat_max_kw: 12.6
    store: {capacity_kwh: 35, initial_percent: 50, loss_percent_per_h: 0.5}
    heat_demand: heat
    ramp_kw_per_s: 0.02
    lag: 20s
    start_time: 1min
    min_up: 1h
    min_down: 30min
    fuel: {linear: 0.36, fixed: 0.12}
    cost: {linear: 0.36, fixed: 0.12}
    device: controller
    safe: {p_kw: 0}

scheduler: {type: merit-order, demand: target, period: 15min, horizon: 8}
