"""Turns whatever a damaged file makes a library raise into one message."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lzoom_cli.core.errors import InputError, RunError


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Parsers raise nearly every kind of exception on bad bytes, so all count as bad input."""
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error
    except RunError:
        raise
    except Exception as error:
        if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError):
            reason = error.strerror or "no such file"
            raise InputError(f"{path} cannot be opened ({reason}); check the path.") from error
        detail = "".join(filter(str.isprintable, str(error)))[:120] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind} ({detail}); it may be damaged or cut short, so "
            "copy or export it again."
        ) from error
