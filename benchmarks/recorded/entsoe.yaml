# Bulgaria's hourly load and its day-ahead forecast, from the ENTSO-E Transparency Platform. The plants are synthetic.
version: 1
start: 2019-01-08T00:00:00Z
duration: 7d
step: 5min
grid: {model: ieee14}

series:
  load: &load
    file: ../../../shared/data/recordings/entsoe/Total Load - Day Ahead _ Actual_201901010000-202001010000.csv
    column: Actual Total Load [MW] - Bulgaria (BG)
    interpolation: linear
    gaps: bridge
  day_ahead: {<<: *load, column: "Day-ahead Total Load Forecast [MW] - Bulgaria (BG)"}

fleets:
  hydro:
    count: 3
    size: 200000
    unit: &plant {type: diesel, bus: 2, scale: 0.01, p_max_kw: 1, initial_kw: 0.5, cost: {linear: {between: [0.02, 0.03]}}}
  thermal:
    count: 10
    size: 750000
    unit: {<<: *plant, ramp_kw_per_s: 0.00005, cost: {linear: {between: [0.04, 0.12]}}}

scheduler: {type: trucaos-r, demand: load, forecast: day_ahead, period: 1h, horizon: 4}
reserves:
