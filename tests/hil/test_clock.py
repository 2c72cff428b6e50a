import threading
import time

import pytest

from hil import clock as module
from hil.clock import Clock, now
from hil.errors import Stopped


def test_no_step_starts_early():
    clock = Clock(0.002, threading.Event())
    start_s = clock.start()
    for step in range(200):
        tick = clock.wait_for(step)
        assert 0 <= tick.lateness_s <= now() - (start_s + step * 0.002)


def test_lateness_does_not_add_up_and_an_overrun_is_caught_up(monkeypatch):
    wall = [0.0]

    def oversleep(seconds):
        wall[0] += seconds + 0.001

    monkeypatch.setattr(module, "now", lambda: wall[0])
    monkeypatch.setattr(time, "sleep", oversleep)
    clock, ticks = Clock(0.01, threading.Event()), []
    clock.start()
    for step in range(1000):
        ticks.append(clock.wait_for(step))
        wall[0] += 0.034 if step == 5 else 0.002
    assert [step for step, tick in enumerate(ticks) if tick.overrun] == [6, 7, 8, 9]
    assert ticks[6].lateness_s == pytest.approx(0.025)
    assert ticks[-1].lateness_s == pytest.approx(0.001)


def test_a_long_wait_can_be_stopped():
    stop = threading.Event()
    threading.Timer(0.01, stop.set).start()
    with pytest.raises(Stopped):
        Clock(3600, stop).wait_for(1)
