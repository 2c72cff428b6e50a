# A constant load less the four wind farms of RTS-GMLC, day-ahead against real time. The plants are synthetic.
version: 1
start: 2020-01-08T00:00:00Z
duration: 7d
step: 5min
grid: {model: ieee14}

series:
  load: {value: 4000000}
  actual_309: &actual {file: ../../../shared/data/recordings/rts-gmlc/REAL_TIME_wind.csv, column: 309_WIND_1, unit: MW}
  actual_317: {<<: *actual, column: 317_WIND_1}
  actual_303: {<<: *actual, column: 303_WIND_1}
  actual_122: {<<: *actual, column: 122_WIND_1}
  ahead_309: &ahead {<<: *actual, file: ../../../shared/data/recordings/rts-gmlc/DAY_AHEAD_wind.csv}
  ahead_317: {<<: *ahead, column: 317_WIND_1}
  ahead_303: {<<: *ahead, column: 303_WIND_1}
  ahead_122: {<<: *ahead, column: 122_WIND_1}
  residual: {sum: {load: 1, actual_309: -1, actual_317: -1, actual_303: -1, actual_122: -1}}
  day_ahead: {sum: {load: 1, ahead_309: -1, ahead_317: -1, ahead_303: -1, ahead_122: -1}}

fleets:
  hydro:
    count: 3
    size: 200000
    unit: &plant {type: diesel, bus: 2, scale: 0.01, p_max_kw: 1, initial_kw: 0.5, cost: {linear: {between: [0.02, 0.03]}}}
  thermal:
    count: 10
    size: 500000
    unit: {<<: *plant, ramp_kw_per_s: 0.00005, cost: {linear: {between: [0.04, 0.12]}}}

scheduler: {type: trucaos-r, demand: residual, forecast: day_ahead, period: 1h, horizon: 4}
reserves:
