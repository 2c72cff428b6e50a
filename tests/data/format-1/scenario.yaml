# A scenario of version 1, and in run/ its run folder of format 1. Both must keep opening; never change them.
version: 1
start: 2026-01-15T00:00:00+01:00
duration: 3min
step: 1min
seed: 1
grid:
  model: ieee14
  limits: {vm_min_pu: 0.94, vm_max_pu: 1.10, loading_max_percent: 100}
series:
  demand: {value: 6}
devices:
  genset:
    url: modbus://127.0.0.1:5020
    unit_id: 1
    timeout: 200ms
    stale_after: 1s
    points:
      p_kw: {register: holding, address: 1536, type: int32, word_order: big, scale: 0.001, invalid: [0x7FFFFFFF]}
      p_set_kw: {register: holding, address: 100, type: float32, access: write}
  rtlab:
    url: opc.tcp://127.0.0.1:4840
    points:
      v_pu: {node: "nsu=urn:lab:rtlab;s=Bus9.V", access: write, source: bus.9.vm_pu}
units:
  diesel_1:
    type: diesel
    bus: 9
    scale: 1000
    p_min_kw: 1.08
    p_max_kw: 10.26
    ramp_kw_per_s: 0.5
    min_up: 80min
    min_down: 80min
    cost: {quadratic: 5.13, linear: -10.19, fixed: 29.53}
    device: genset
    safe: {p_kw: 0}
scheduler: {type: merit-order, demand: demand, period: 15min, horizon: 4}
