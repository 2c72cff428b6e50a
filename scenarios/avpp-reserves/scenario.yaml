# After the test bed of Kosak et al., "An Approach to Robust Resource Allocation in Large-Scale Systems of Systems".
# Plants, load and weather are synthetic. The paper's four hierarchies:
#   superflat  as it is                   deep    --set "scheduler.split=[5, 5]"
#   flat       --set "scheduler.split=[12]"   deeper  --set "scheduler.split=[3, 3, 3, 3]"
version: 1
description: 173 dispatchable plants keep reserves against the forecast errors of 350 solar and wind plants
start: 2026-05-15T06:00:00+02:00
duration: 12h
step: 3min
seed: 1

grid: {model: ieee14}

series:
  load_forecast: {file: forecasts.csv, column: load_mw, interpolation: linear}
  sun: {file: forecasts.csv, column: sun_kw, interpolation: linear}
  wind: {file: forecasts.csv, column: wind_kw, interpolation: linear}
  load: {sum: {load_forecast: 1}, noise: {sigma: 0.012, of: load_forecast, memory: 1h}}
  sun_north: &sun {sum: {sun: 1}, noise: {sigma: 0.12, of: sun, memory: 45min}}
  sun_south: *sun
  wind_north: &wind {sum: {wind: 1}, noise: {sigma: 0.15, of: wind, memory: 1h}}
  wind_south: *wind

fleets:                      # each unit is given for 1 kW, and multiplied by its size
  hydro:                     # cheap and quick
    count: 60
    seed: 1
    size: {between: [1000, 12000]}
    unit: &plant
      type: diesel
      bus: {one_of: [2, 3, 4, 5]}
      scale: 0.08
      p_max_kw: 1
      initial_kw: 0.9
      ramp_kw_per_s: {between: [0.004, 0.008]}
      cost: {linear: {between: [0.065, 0.09]}}
  biofuel:
    count: 90
    seed: 1
    size: {between: [500, 9000]}
    unit: {<<: *plant, initial_kw: 0.8, ramp_kw_per_s: {between: [0.0002, 0.0004]}, cost: {linear: {between: [0.09, 0.14]}}}
  gas:
    count: 23
    seed: 1
    size: {between: [20000, 90000]}
    unit: {<<: *plant, initial_kw: 0.65, ramp_kw_per_s: {between: [0.0002, 0.0004]}, cost: {linear: {between: [0.11, 0.175]}}}
  solar_north: &solar
    count: 125
    seed: 1
    size: {between: [200, 3800]}
    unit: {type: meter, bus: {one_of: [4, 5, 9]}, scale: 0.08, series: sun_north, forecast: sun}
  turbine_north: &turbine
    count: 50
    seed: 1
    size: {between: [2000, 7000]}
    unit: {type: meter, bus: {one_of: [4, 5, 9]}, scale: 0.08, series: wind_north, forecast: wind}
  solar_south:
    <<: *solar
    unit: {type: meter, bus: {one_of: [10, 13, 14]}, scale: 0.08, series: sun_south, forecast: sun}
  turbine_south:
    <<: *turbine
    unit: {type: meter, bus: {one_of: [10, 13, 14]}, scale: 0.08, series: wind_south, forecast: wind}

scheduler:
  type: trucaos-r
  demand: load
  forecast: load_forecast
  period: 15min
  horizon: 4
  tolerance_kw: 5

reserves: {window: 30min, within: 3min}
