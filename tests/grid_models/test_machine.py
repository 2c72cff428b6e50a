from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from grid_models.units.machine import Machine
from grid_models.units.spec import Breakdown, HeatSpec, UnitSpec

DIESEL = UnitSpec(10, 1, ramp_kw_per_s=0.5, min_down_s=100, start_s=10, cold_after_s=300, cold_start_s=30)
CHP = UnitSpec(4.7, 1.3, heat=HeatSpec(4, 12.6, capacity_kwh=20, initial_kwh=10))


def at(machine, time_s, then_set_kw=None):
    machine.advance_to(time_s)
    seen = machine.state, round(machine.p_kw, 6)
    machine.setpoint_kw = machine.setpoint_kw if then_set_kw is None else then_set_kw
    return seen


def test_cold_start_ramp_stop_lockout_and_warm_start():
    diesel = Machine(DIESEL, "")
    assert at(diesel, 0, 99) == ("off", 0)
    assert at(diesel, 29) == ("starting", 0)
    assert at(diesel, 34) == ("running", 3)
    assert at(diesel, 100, 0) == ("running", 10)
    assert at(diesel, 110) == ("stopping", 5)
    assert at(diesel, 119, 0.2) == ("off", 0)  # the breaker opened at 118 s
    assert at(diesel, 217) == ("off", 0)
    assert at(diesel, 227) == ("starting", 0)
    assert at(diesel, 229) == ("running", 1)


def test_the_lag_equals_a_numerical_solution():
    diesel = Machine(replace(DIESEL, lag_s=4, cold_start_s=0), "")
    diesel.setpoint_kw = 8
    times = [3, 14, 15, 30]
    solved = solve_ivp(lambda t, p: (min(1 + 0.5 * t, 8) - p) / 4, (0, 30), [0], t_eval=times, rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose([at(diesel, time)[1] for time in times], solved.y[0], atol=1e-5)


@given(st.lists(st.tuples(st.integers(1, 200), st.sampled_from([0, 0.5, 4, 20])), max_size=12), st.integers(2, 9))
def test_the_result_does_not_depend_on_how_time_is_cut_up(commands, pieces):
    spec = replace(DIESEL, lag_s=3, breakdown=Breakdown(mean_time_between_s=150, repair_s=40))
    whole, cut, time_s = Machine(spec, "7"), Machine(spec, "7"), 0
    for duration_s, p_kw in commands:
        whole.setpoint_kw = cut.setpoint_kw = p_kw
        for piece in range(1, pieces + 1):
            cut.advance_to(time_s + duration_s * piece / pieces)
        time_s += duration_s
        whole.advance_to(time_s)
        assert (cut.state, cut.p_kw) == (whole.state, pytest.approx(whole.p_kw, abs=1e-6))
        assert 0 <= whole.p_kw <= 10 + 1e-9


def test_a_breakdown_drops_the_power_until_the_repair():
    diesel = Machine(replace(DIESEL, breakdown=Breakdown(at_s=(100,), repair_s=200)), "")
    diesel.setpoint_kw = 5
    assert [at(diesel, time) for time in (99, 100, 299, 305, 400)] == [
        ("running", 5), ("broken", 0), ("broken", 0), ("starting", 0), ("running", 5),
    ]  # fmt: skip


def test_random_breakdowns_follow_a_poisson_process():
    machines = [Machine(UnitSpec(10, breakdown=Breakdown(mean_time_between_s=1000)), str(seed)) for seed in range(2000)]
    for machine in machines:
        machine.setpoint_kw = 5
        machine.advance_to(1000)
    assert np.mean([machine.state == "broken" for machine in machines]) == pytest.approx(1 - np.exp(-1), abs=0.03)


def test_a_full_store_stops_the_chp_until_it_has_room():
    chp = Machine(CHP, "", heat_demand_kw=lambda _: 2.6)
    chp.setpoint_kw = 4.7
    chp.advance_to(1800)
    assert chp.store.content_kwh == pytest.approx(10 + (12.6 - 2.6) / 2)
    assert at(chp, 3700) == ("off", 0)
    assert at(chp, 3600 + 2 / 2.6 * 3600 + 90) == ("running", 4.7)


def test_an_empty_store_counts_the_unmet_heat():
    chp = Machine(CHP, "", heat_demand_kw=lambda _: 6)
    chp.advance_to(7200)
    assert (chp.store.content_kwh, chp.store.unmet_kwh) == (0, pytest.approx(2))
