"""What lzoom raises. Each message names the input, the fault and the remedy."""

import warnings


class InputError(ValueError):
    """Bad usage or bad input: exit code 2."""


class RunError(RuntimeError):
    """A run that failed on acceptable input: exit code 1."""


class LzoomWarning(UserWarning):
    """Something the user should know about a run that goes on."""


def warn(message: str) -> None:
    warnings.warn(message, LzoomWarning, stacklevel=2)
