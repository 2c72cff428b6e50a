import numpy as np
import pandas as pd
import pytest

import cosim
from tests.support import schedule, write

LAB = """
version: 1
duration: 1h
step: 1min
grid: {model: ieee14}
series:
  demand: {value: 50}
fleets:
  gen:
    count: 12
    size: {between: [1, 3]}
    unit:
      type: diesel
      bus: {one_of: [9, 13]}
      p_max_kw: 10
      p_min_kw: 2
      min_up: {between: [10min, 1h]}
      cost: {quadratic: 1, linear: 2, fixed: 3}
units:
  gen_2: {bus: 4, cost: {linear: 7}}
scheduler: {type: trucaos-r, demand: demand}
"""


def load(overrides=None):
    return cosim.load_scenario(write("lab.yaml", LAB), overrides)


def mistakes(overrides):
    with pytest.raises(cosim.InputError) as caught:
        load(overrides)
    return [f"{each.key}: {each.message}" for each in caught.value.mistakes]


def test_a_fleet_is_drawn_from_the_seed_and_a_members_own_keys_win():
    units = load().settings.units
    assert len(units) == 12 and {unit.bus for unit in units.values()} == {"4", "9", "13"}
    assert (units["gen_2"].cost.linear, units["gen_3"].cost.linear) == (7, 2)
    for unit in (units[f"gen_{number}"] for number in range(3, 13)):
        assert (
            10 <= unit.p_max_kw <= 30
            and unit.p_min_kw == pytest.approx(unit.p_max_kw / 5)
            and 600 <= unit.min_up <= 3600
        )
        assert unit.spec().cost.per_hour(unit.p_max_kw) / unit.p_max_kw == pytest.approx(12.3)
    assert load().settings.units == units != load({"seed": 1}).settings.units
    assert load({"seed": 1, "fleets.gen.seed": 0}).settings.units == units


def test_a_mistake_in_a_fleet_is_reported_once_at_its_line():
    with pytest.raises(cosim.InputError) as caught:
        cosim.load_scenario(write("lab.yaml", LAB.replace("p_min_kw", "p_mn_kw")))
    assert str(caught.value) == "lab.yaml:15: fleets.gen.unit.p_mn_kw: unknown key; did you mean 'p_min_kw'?"


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"fleets.gen.size": {"between": [1]}}, "fleets.gen.size: write a draw as"),
        ({"fleets.gen.size": -1}, "fleets.gen.size: must be a number above 0"),
        ({"fleets.gen.count": 10**9}, "fleets.gen.count: must be less than or equal to 10000"),
        ({"fleets.gen.unit.bus": {"between": [2, 9]}}, "fleets.gen.unit.bus: a bus is a name"),
        ({"fleets.gen.unit.bus": 99}, "fleets.gen.unit.bus: ieee14 has no bus '99'"),
        ({"units.gen_2.initial_kw": 0.1}, "units.gen_2.initial_kw: must be 0 or within the band"),
        (
            {"series.a": {"sum": {"b": 1}}, "series.b": {"sum": {"a": 1}}},
            "series.a: it is made from itself (a from b from a)",
        ),
        ({"series.a": {"sum": {"demnd": 1}}}, "series.a.sum.demnd: there is no series 'demnd'; did you mean 'demand'?"),
        ({"series.demand.noise": {"sigma": 1, "every": "1ms"}}, "series.demand.noise: this takes more than the limit"),
        ({"scheduler.forecast": ["demand", "x"]}, "scheduler.forecast: there is no series 'x'"),
        ({"scheduler.horizon": 500}, "scheduler.horizon: trucaos-r plans at most 200 periods"),
        ({"scheduler.split": [4, 4]}, "scheduler.split: this makes 16 groups of 12 units"),
        ({"scheduler.groups": {"a": ["gen"], "b": ["gen_1"]}}, "scheduler.groups.b: gen_1 is in a too"),
        ({"scheduler.groups": {"a": ["b", "gen_1"], "b": ["a"]}}, "scheduler.groups.a: it lies within itself"),
        (
            {"scheduler.groups": {"a": ["gne"]}},
            "scheduler.groups.a: there is no unit, fleet or group 'gne'; did you mean 'gen'?",
        ),
        ({"scheduler.groups": {"a": []}}, "scheduler.groups.a: it has no unit to dispatch"),
        ({"reserves": {}, "scheduler": None}, "reserves: balancing needs a `scheduler` with a `demand`"),
        ({"reserves.units": ["gen_13"]}, "reserves.units: there is no unit or fleet 'gen_13'"),
        ({"reserves.within": "1h"}, "reserves.within: must not be longer than the scheduler's period"),
        ({"trust.estimator": "papers"}, "trust.estimator: 'papers' is not allowed here; did you mean 'paper'?"),
    ],
)
def test_one_mistake_gives_one_message(overrides, expected):
    (message,) = mistakes(overrides)
    assert message.startswith(expected)


def test_a_sum_of_held_and_linear_series_is_exact():
    write("a.csv", "time_s,load_kw\n0,0\n1800,30\n3600,10\n")
    parts = {"series.held": {"file": "a.csv"}, "series.line": {"file": "a.csv", "interpolation": "linear"}}
    series = load(parts | {"series.both": {"sum": {"held": 2, "line": -1, "demand": 1}, "scale": 3}}).series
    for time_s in (0, 900, 1799.9, 1800, 2000, 3600):
        assert series["both"].at(time_s) == pytest.approx(
            3 * (2 * series["held"].at(time_s) - series["line"].at(time_s) + 50)
        )
    assert series["both"].mean(0, 3600) == pytest.approx(3 * (2 * 15 - 17.5 + 50))


def test_noise_has_its_spread_and_memory_and_follows_the_seed():
    keys = {"series.noisy": {"value": 7, "noise": {"sigma": 0.1, "of": "demand", "every": "0.2s", "memory": "1s"}}}
    values = pd.Series(load(keys).series["noisy"].values)
    assert (values.mean(), values.std(), values.autocorr(5)) == pytest.approx((7, 5, np.exp(-1)), rel=0.07)
    assert load(keys).series["noisy"] == load(keys).series["noisy"] != load(keys | {"seed": 1}).series["noisy"]


def test_a_unit_that_is_running_at_the_start_is_validated_and_repaired_from_there():
    unit = {"type": "diesel", "bus": 9, "p_max_kw": 10, "ramp_kw_per_s": 2 / 900, "initial_kw": 9, "min_down": "1h"}
    scenario = load({"fleets": None, "units": {"set": unit}})
    assert cosim.validate(scenario, schedule(set__p_kw=[8, 6, 5, 5])).ok
    result = cosim.validate(scenario, schedule(set__p_kw=[2, 4, 5, 5]), repair=True)
    assert not result.ok and list(result.repair.schedule["set.p_kw"]) == pytest.approx([7, 5, 5, 5])
    assert cosim.run(scenario).signals["set.p_kw"].iloc[0] == 9
