# The micro CHP's rating, 4.7 kW electrical and 12.6 kW thermal, is from Bremer and Lehnhoff,
# "Decentralized Coalition Formation with Agent-based Combinatorial Heuristics". All else is synthetic.
version: 1
description: Twenty micro CHPs on the European LV feeder divide themselves among three products, one over Modbus
start: 2026-03-15T00:00:00+00:00
duration: 24h
step: 1min
speed: 1440                  # in emulated mode, a day in a minute
seed: 1

grid:
  model: european-lv
  profiles: synthetic        # or the folder of IEEE's measured load profiles
  limits: {vm_min_pu: 0.9, vm_max_pu: 1.1}

devices:                     # example addresses: take yours from the controller's manual
  controller:
    url: modbus://127.0.0.1:5023
    timeout: 500ms
    stale_after: 2s
    points:
      p_kw: {register: input, address: 0, type: int16, scale: 0.01}
      store_kwh: {register: input, address: 2, type: uint16, scale: 0.01}
      fault: {register: input, address: 4, type: bool}
      p_set_kw: {register: holding, address: 0, type: uint16, scale: 0.01, access: write}

fleets:
  chp:
    count: 20
    households: random
    unit:
      type: chp
      phase: all
      p_min_kw: 1.3
      p_max_kw: 4.7
      heat_min_kw: 4.0
      heat_max_kw: 12.6
      ramp_kw_per_s: {between: [0.02, 0.05]}
      min_up: 1h
      min_down: 30min
      store: {capacity_kwh: {between: [30, 50]}, initial_percent: {between: [30, 70]}, loss_percent_per_h: 0.5}
      house: {loss_kw_per_k: {between: [0.2, 0.35]}, hot_water_kwh: {between: [5, 10]}}
      cost: {linear: 0.36, fixed: 0.12}

units:
  chp_1: {device: controller, safe: {p_kw: 0}}

scheduler:
  type: cohda
  period: 15min
  horizon: 96
  products:
    base: {p_kw: 8, surplus: 20}
    morning: {p_kw: 18, at: 6h, for: 3h, surplus: 9}
    evening: {p_kw: 20, at: 17h, for: 4h, surplus: 14}
