import math
from itertools import groupby, pairwise

from hypothesis import given
from hypothesis import strategies as st

from grid_models.units.spec import UnitSpec
from hil.guard import Command, Condition, guard

SPEC = UnitSpec(10, 1, ramp_kw_per_s=0.5, min_up_s=8, min_down_s=6)


def guarded(spec, requests, step_s=1.0, command=None):
    command, setpoints = command or Command(), []
    for step, request in enumerate(requests):
        command = guard(spec, command, request, step * step_s, step_s)
        setpoints.append(command.p_kw)
    return setpoints


@given(st.lists(st.tuples(st.floats() | st.sampled_from([0, 3, 10]), st.integers(1, 12)), max_size=20))
def test_no_sequence_of_requests_leaves_band_ramp_or_minimum_times(stretches):
    setpoints = guarded(SPEC, [request for request, steps in stretches for _ in range(steps)])
    assert all(p == 0 or 1 <= p <= 10 for p in setpoints)
    for before, after in pairwise([0, *setpoints]):
        assert abs(after - before) <= (0.5 if before and after else 1) + 1e-9
    spells = [(on, len(list(steps))) for on, steps in groupby(setpoints, bool)]
    for position, (on, steps) in enumerate(spells[:-1]):
        assert steps >= (8 if on else 6 if position else 0)


def test_a_request_within_the_limits_passes_unchanged():
    requests = [1, 1.4, 1.9, 2, 2, 1.5, 1, 1, 0, 0]
    assert guarded(SPEC, requests) == requests


def test_each_change_has_its_reason():
    running = Command(5, switched_s=0)
    reasons = [guard(SPEC, running, request, 1, 1).reason for request in (5.2, 9, 11, 0, math.nan)]
    assert reasons == ["", "ramp", "band", "minimum up time", "not a number"]
    assert guard(SPEC, Command(0, switched_s=0), 5, 1, 1).reason == "minimum down time"
    assert guard(SPEC, running, 5, 1, 1, Condition(broken=True)) == Command(0, 1, reason="fault")


def test_the_ramp_waits_for_the_start_sequence():
    assert guarded(UnitSpec(10, 1, ramp_kw_per_s=2, start_s=3), [9] * 6) == [1, 1, 1, 3, 5, 7]


def test_a_running_unit_is_taken_over_where_it_stands():
    assert guarded(SPEC, [10, 10], command=Command.found(SPEC, 6.0)) == [6.5, 7]
    assert Command.found(SPEC, 0.02).p_kw == 0
