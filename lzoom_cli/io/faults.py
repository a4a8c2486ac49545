"""Errors that name the file they are about."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lzoom_cli.model.errors import FileError, InputError


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put `path` in front of the messages of code that knows no files."""
    try:
        yield
    except InputError as error:
        if isinstance(error, FileError) or path == "-" or str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error
