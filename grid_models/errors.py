"""The one error of this package."""


class GridError(Exception):
    """A grid cannot be loaded or solved as asked. The message names the cause and the fix."""
