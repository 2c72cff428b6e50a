# The test bed of Anders et al., "A Trust- and Cooperation-Based Solution of a Dynamic Resource Allocation Problem".
# The plants and the load are synthetic, within the paper's ranges. Compare with --set scheduler.trust=false.
version: 1
description: Ten plants bid for two days' load; one of them lies, and the forecast is biased
start: 2026-01-15T00:00:00+01:00
duration: 48h
step: 1min
seed: 1

grid: {model: ieee14}

series:
  demand: {file: series.csv, column: load_kw}
  bias: {file: series.csv, column: bias_kw}
  ahead_1: {sum: {demand: 1, bias: 0.4}, noise: &noise {sigma: 0.1, of: bias, every: 15min}}
  ahead_2: {sum: {demand: 1, bias: 0.6}, noise: *noise}
  ahead_3: {sum: {demand: 1, bias: 0.8}, noise: *noise}
  ahead_4: {sum: {demand: 1, bias: 1.0}, noise: *noise}

# `diesel` is the model of any plant with a band, a ramp and a cost. Most can cross their band within a period.
units:
  liar: {type: diesel, bus: 2, scale: 30, p_max_kw: 450, initial_kw: 350, cost: {linear: 0.09}}
  hydro_1: {type: diesel, bus: 3, scale: 30, p_max_kw: 280, initial_kw: 280, cost: {linear: 0.09}}
  hydro_2: {type: diesel, bus: 3, scale: 30, p_max_kw: 160, initial_kw: 160, cost: {linear: 0.09}}
  hydro_3: {type: diesel, bus: 4, scale: 30, p_max_kw: 75, initial_kw: 25, cost: {linear: 0.09}}
  biofuel_1: {type: diesel, bus: 5, scale: 30, p_max_kw: 40, ramp_kw_per_s: 0.04, cost: {linear: 0.09}}
  biofuel_2: {type: diesel, bus: 9, scale: 30, p_max_kw: 110, ramp_kw_per_s: 0.11, cost: {linear: 0.10}}
  biofuel_3: {type: diesel, bus: 10, scale: 30, p_max_kw: 190, ramp_kw_per_s: 0.19, cost: {linear: 0.10}}
  gas_1: {type: diesel, bus: 4, scale: 30, p_max_kw: 450, cost: {linear: 0.10}}
  gas_2: {type: diesel, bus: 13, scale: 30, p_max_kw: 320, cost: {linear: 0.10}}
  gas_3: {type: diesel, bus: 14, scale: 30, p_max_kw: 240, cost: {linear: 0.10}}

faults:                      # it gives more than it promised below 225 kW, and less above
  brazen: {type: under-delivery, target: liar, for: 18h, share_at_zero: 1.3, share: 0.7}
  subtle: {type: under-delivery, target: liar, at: 18h, share_at_zero: 1.1, share: 0.9}

scheduler:
  type: trucaos
  demand: demand
  forecast: [ahead_1, ahead_2, ahead_3, ahead_4]
  period: 15min
  horizon: 4
  trust: true
  tolerance_kw: 1

trust: {estimator: fit}      # or paper
