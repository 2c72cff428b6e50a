"""How a run can end before its time."""


class RigError(Exception):
    """A device or a helper process has failed. The message says which, and what to do."""


class Stopped(Exception):
    """Someone asked the run to stop."""


class Tripped(Exception):
    """A trip has ended the run."""
