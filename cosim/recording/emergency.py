"""The emergency stop from outside a run's own processes."""

import time
from pathlib import Path

from cosim.recording.names import EMERGENCY_STOP

_ANSWER_WITHIN_S = 3.0


def request_stop(folder: Path) -> bool:
    """Whether it was heard, which the loop or the I/O process shows by removing the file. Raises OSError."""
    file, deadline_s = folder / EMERGENCY_STOP, time.monotonic() + _ANSWER_WITHIN_S
    file.touch()
    while file.exists() and time.monotonic() < deadline_s:
        time.sleep(0.02)
    return not file.exists()
