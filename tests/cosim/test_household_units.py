"""Heat pumps, boilers, batteries, vehicles, PV and loads as models, as emulators and in `validate`."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from grid_models.units.spec import CellSpec, UnitSpec
from hil.guard import Command, Condition, guard
from tests.support import OutsideGenset, cli, genset_scenario, schedule, write

POINTS = """{p_kw: {register: input, address: 0, type: float32},
             store_kwh: {register: input, address: 2, type: float32},
             p_set_kw: {register: holding, address: 0, type: float32, access: write}}"""
HOME = f"""
version: 1
start: 2026-01-15T17:00:00Z
duration: 3h
step: 5min
grid: {{model: european-lv}}
series: {{heat: {{value: 2}}, sun: {{value: 3}}, cooking: {{value: 1.5}}}}
devices:
  a: {{url: "modbus://127.0.0.1:5030", points: {POINTS}}}
  b: {{url: "modbus://127.0.0.1:5031", points: {POINTS}}}
  c: {{url: "modbus://127.0.0.1:5032", profile: sunspec-storage}}
  d: {{url: "modbus://127.0.0.1:5033", points: {POINTS}}}
  e: {{url: "opc.tcp://127.0.0.1:5034",
      points: {{p_kw: {{node: "ns=2;s=P"}}, p_set_kw: {{node: "ns=2;s=S", access: write}}}}}}
  f: {{url: "modbus://127.0.0.1:5035", profile: sunspec}}
units:
  pump: {{type: heat_pump, household: LOAD1, p_max_kw: 2, cop: 3,
         store: {{capacity_kwh: 20}}, heat_demand: heat, device: a}}
  boiler: {{type: boiler, household: LOAD2, phase: all, p_max_kw: 6,
           store: {{capacity_kwh: 20}}, heat_demand: heat, device: b}}
  battery: {{type: battery, household: LOAD3, p_max_kw: 4, store: {{capacity_kwh: 10}}, device: c}}
  car: {{type: ev, household: LOAD4, p_max_kw: 7, arrival: "18:00", departure: "19:30", energy_kwh: 6, device: d}}
  roof: {{type: pv, household: LOAD5, p_max_kw: 5, series: sun, device: e}}
  stove: {{type: load, household: LOAD6, series: cooking, device: f}}
scheduler: {{type: fixed, file: plan.csv}}
"""
PLAN = {"pump": [-1, -1, 0], "boiler": [0, -4, 0], "battery": [-2, 3, 0], "car": [0, -6, 0], "roof": [3, 2, 0]}


def plan(**changed):
    return schedule(3600, **{f"{name}__p_kw": p_kw for name, p_kw in (PLAN | changed).items()})


@pytest.fixture
def home():
    plan(roof=[5, 2, 0]).to_csv("plan.csv")
    return write("home.yaml", HOME)


@pytest.mark.parametrize("mode", ["model", "emulated"])
def test_each_keeps_its_energy_balance(home, mode):
    run = cosim.run(home, mode=mode, speed="max")
    signals, close = run.signals, {"abs": 0.02}
    assert run.ok
    for name, p_kw in (PLAN | {"stove": [-1.5] * 3}).items():
        assert list(signals[f"{name}.p_kw"].iloc[6::12]) == pytest.approx(p_kw, **close), name
    contents_kwh = {"pump": 10 + 2 * 3 - 4, "boiler": 10 + 4 - 4, "battery": 5 + 2 * 0.9 - 3 / 0.9, "car": 6}
    assert {name: signals[f"{name}.store_kwh"].iloc[24] for name in contents_kwh} == pytest.approx(
        contents_kwh, **close
    )


def test_a_unit_at_a_household_is_on_its_phase(home):
    units = cosim.load_scenario(home).settings.units
    assert [(units[name].bus, units[name].phase) for name in ("pump", "boiler")] == [("34", "a"), ("47", None)]


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({}, None),
        ({"pump": [1, -1, 0]}, "above its band"),
        ({"boiler": [-6, -6, -6]}, "would take its store to 22 kWh"),
        ({"battery": [4, 4, 0]}, "below 0 kWh"),
        ({"car": [0, -3, 0]}, "to 3 kWh, below 6 kWh"),
        ({"car": [-1, -6, 0]}, "while the vehicle is away"),
        ({"roof": [4, 2, 0]}, "3 kW are on offer"),
    ],
)
def test_validate_holds_each_to_its_limits(home, changed, words):
    plan(**changed).to_csv("tried.csv")
    result = cli("validate", home, "tried.csv")
    assert result.exit_code == bool(words) and (words or "Passes") in result.stdout


def test_without_control_a_vehicle_charges_at_once_and_leaves_full(home):
    scenario = cosim.load_scenario(home, {"scheduler": {"type": "uncontrolled", "horizon": 4}})
    assert list(cosim.plan(scenario).schedule["car.p_kw"]) == pytest.approx([0] * 4 + [-7] * 3 + [-3] + [0] * 4)


@given(st.lists(st.tuples(st.floats(-20, 20) | st.just(float("nan")), st.booleans(), st.booleans()), max_size=30))
def test_the_guard_keeps_units_that_draw_within_band_and_ramp(steps):
    pump = UnitSpec(3, 1, 0.5, draws=True)
    battery = UnitSpec(4, ramp_kw_per_s=0.5, charge_max_kw=2, cells=CellSpec(10, 5))
    for spec in (pump, battery):
        last = Command()
        for time_s, (request_kw, full, blind) in enumerate(steps):
            condition = Condition(blind=blind, full=full and spec is battery)
            now = guard(spec, last, request_kw, time_s, 1.0, condition)
            assert now.p_kw == 0 or (-3 <= now.p_kw <= -1 if spec is pump else -2 <= now.p_kw <= 4)
            assert abs(now.p_kw - last.p_kw) <= (0.5 if spec is battery or now.p_kw * last.p_kw else 1) + 1e-9
            assert not blind or (abs(now.p_kw) <= abs(last.p_kw) and now.p_kw * last.p_kw >= 0)
            assert not condition.full or now.p_kw >= min(last.p_kw, 0)
            last = now


def test_an_outside_battery_is_ramped_through_zero_and_left_idle():
    battery = {"type": "battery", "bus": 9, "p_max_kw": 4, "charge_max_kw": 3, "ramp_kw_per_s": 10, "device": "genset"}
    battery |= {"store": {"capacity_kwh": 10}, "safe": {"p_kw": 0}}
    with OutsideGenset(share=1) as inverter:
        scenario = genset_scenario(inverter.url, ((0, 4), (1, -9), (2, -9)), duration="3s")
        assert cosim.run(cosim.load_scenario(scenario, {"units.diesel": battery}), mode="live", arm=True).ok
    writes = inverter.timed_floats()
    assert (max(inverter.setpoints), min(inverter.setpoints), inverter.setpoints[-1]) == (4, -3, 0)
    assert all(abs(b[1] - a[1]) <= 10 * (b[0] - a[0]) + 1e-4 for a, b in pairwise(writes))


def test_a_battery_that_is_planned_to_its_last_drop_reads_so_in_that_step(home):
    plan(battery=[1.5, 3, 3]).to_csv("plan.csv")
    run = cosim.run(home)
    assert run.summary["units"]["battery"]["energy_kwh"] == pytest.approx(5 * 0.9)
    assert list(run.signals["battery.p_kw"].iloc[24:26]) == [3, 0]
