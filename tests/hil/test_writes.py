"""Whatever is asked for and whatever fails, only safe setpoints reach an outside Modbus server."""

import asyncio
import math
from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cosim
from hil.io.timing import Timing
from hil.io.worker import DeviceWorker
from tests.support import assert_within_band_and_ramp, genset_scenario

STEP_S, RAMP = 0.05, 30
REQUESTS = st.one_of(st.floats(), st.floats(-2, 14), st.sampled_from([math.nan, math.inf, -math.inf, 0.0, 10.0, 10.0]))
FAULTS = st.sampled_from(["lost answer", "lost request", "refusal", "invalid", "absurd", "weak", "stopped", "trip"])
STEPS = st.lists(
    st.tuples(REQUESTS, st.one_of(st.none(), st.none(), FAULTS), st.integers(1, 4)), min_size=5, max_size=20
)


class Faulty:
    """Breaks the server's own behaviour, and notes each setpoint that it takes at the time of the step."""

    def __init__(self, genset):
        self.genset, self.fault, self.time_s, self.taken = genset, None, 0.0, []
        self._write, genset.set_holding_registers = genset.set_holding_registers, self.write

    def write(self, address, words, client=None):
        if self.fault == "refusal":
            return None
        if self.fault != "lost request":
            self._write(address, words, client)
            self.taken.append((self.time_s, self.genset.setpoints[-1]))
        if self.fault in ("lost answer", "lost request"):
            self.genset.hang_up()
        return True

    def show(self):
        p_kw = self.taken[-1][1] if self.taken else 0.0
        self.genset.deliver({"absurd": 1e5, "weak": p_kw / 2, "stopped": 0.0}.get(self.fault, p_kw))
        if self.fault == "stopped":
            self.stopped_s.append(self.time_s)
        if self.fault == "invalid":
            self._write(1536, [0x7FFF, 0xFFFF])


async def drive(rig, device, steps, armed):
    timing = Timing(STEP_S, None, 1.0)
    worker = DeviceWorker(rig, "genset", armed, timing, {}, SimpleNamespace(send=lambda *_, **__: None))
    worker.start()
    for request_kw, device.fault, repeats in steps:
        for _ in range(repeats):
            device.time_s = timing.lockstep_time_s = timing.lockstep_time_s + STEP_S
            device.show()
            await worker.link.poll(insist=True)
            if device.fault == "trip":
                worker.go_safe(at_once=False)
            worker.request({"diesel": request_kw}, {})
            await worker.write()
    await worker.link.close()


@pytest.mark.parametrize("armed", [True, False])
def test_no_write_leaves_band_or_ramp_and_none_is_made_unarmed(genset, armed):
    rig, device, seen = cosim.load_scenario(genset_scenario(genset.url, ramp=RAMP)).rig, Faulty(genset), set()

    @settings(max_examples=80 if armed else 20, suppress_health_check=list(HealthCheck))
    @given(STEPS)
    def check(steps):
        device.taken, device.stopped_s = [], []
        asyncio.run(drive(rig, device, steps, armed))
        for before, after in pairwise(device.taken):
            # A set that has stopped by itself has no power left to ramp down.
            falls_idle = after[1] < before[1] and any(before[0] < time_s <= after[0] for time_s in device.stopped_s)
            assert_within_band_and_ramp([after] if falls_idle else [before, after], RAMP)
        assert_within_band_and_ramp(device.taken[:1], RAMP)
        seen.update(p_kw for _, p_kw in device.taken)

    check()
    assert {0, 1, 10} <= seen if armed else genset.log == []
