"""Signals as requests to stop, so that none can cut short the way to the safe state."""

import asyncio
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

_EMERGENCY = ("SIGQUIT", "SIGBREAK")  # Ctrl-\, and Ctrl-Break on Windows
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", *_EMERGENCY) if hasattr(signal, name)]


@contextmanager
def stop_on_signals(stop: threading.Event, hurry: threading.Event, emergency: threading.Event) -> Iterator[None]:
    """The first signal sets `stop`, a second Ctrl-C `hurry`. Only the main thread can take signals."""

    def handle(number: int, _frame: Any) -> None:
        if signal.Signals(number).name in _EMERGENCY:
            emergency.set()
            hurry.set()
            return
        if stop.is_set() and number == signal.SIGINT:
            hurry.set()
        stop.set()

    before = {}
    if threading.current_thread() is threading.main_thread():
        under_nohup = [n for n in _SIGNALS if n.name == "SIGHUP" and signal.getsignal(n) == signal.SIG_IGN]
        before = {number: signal.signal(number, handle) for number in _SIGNALS if number not in under_nohup}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def outside_event_loop(work: Callable[[], None]) -> None:
    """mosaik needs an event loop of its own, and a notebook's thread already runs one."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(work)
            while not wait([future], 0.1).done:  # wake up, so that signal handlers get to run
                pass
            return future.result()
    return work()
