# The batteries and heat pumps are those of van Leeuwen et al., "Collaboratively Optimizing Power Scheduling and
# Mitigating Congestion using Local Pricing in a Receding Horizon Market". Households, sun and limits are synthetic.
version: 1
description: Local prices relieve the European LV feeder of 55 PV roofs, with one battery on SunSpec
start: 2026-06-15T00:00:00+00:00
duration: 24h
step: 1min
speed: 1440                  # in emulated mode, a day in a minute
seed: 1

grid:
  model: european-lv
  profiles: synthetic        # or the folder of IEEE's measured load profiles
  limits: {vm_min_pu: 0.9, vm_max_pu: 1.1}

series:
  sun: {synthetic: sun}      # kW for each kW of PV
  usual_sun: {synthetic: usual-sun}
  leakage: {value: 1.44}     # heat; 360 W at the heat pump

devices:
  inverter:
    url: modbus://127.0.0.1:5022
    profile: sunspec-storage
    timeout: 500ms
    stale_after: 2s

fleets:
  pv:
    count: 55
    households: in-order     # each on its household's bus and phase
    size: {between: [4, 8]}
    unit: {type: pv, p_max_kw: 1, series: sun, forecast: usual_sun}
  battery:
    count: 16
    households: random
    unit: {type: battery, p_max_kw: 4, efficiency: 0.9, store: {capacity_kwh: 10.8}}
  heat_pump:
    count: 16
    households: random
    unit: {type: heat_pump, p_max_kw: 1.6, cop: 4, store: {capacity_kwh: 8}, heat_demand: leakage}

units:
  battery_1: {device: inverter, safe: {p_kw: 0}}

scheduler:
  type: local-pricing
  period: 1h
  horizon: 24
  congestion:                # whatever lies behind a line is its point's
    first_street: {at: LINE103, limit_kw: 15}
    trunk: {at: LINE104, limit_kw: 110}
    side_street: {at: LINE116, limit_kw: 14}
    west: {at: LINE286, limit_kw: 35}
    east: {at: LINE287, limit_kw: 60}
    far_end: {at: LINE672, limit_kw: 35}
