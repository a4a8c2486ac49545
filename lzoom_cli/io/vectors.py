"""Each view's geometry as ASTRA's `cone_vec`, from a text or NPY file."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.text import read_columns
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.util.arrays import Array

_DETECTOR = "(d|det|detector)"
_VECTORS = (
    "(s|src|source|focus|focalspot)(pos|position)?",
    f"{_DETECTOR}(c|ctr|cent|center|centre|middle|pos|position)?",
    f"({_DETECTOR}|e|pixel)?u(vec|vector|axis|dir|step)?",
    f"({_DETECTOR}|e|pixel)?v(vec|vector|axis|dir|step)?",
)
_COLUMNS = [re.compile(f"{name}{axis}|{axis}{name}") for name in _VECTORS for axis in "xyz"]
_ASTRA = "srcX srcY srcZ dX dY dZ uX uY uZ vX vY vZ"
_UNIT = re.compile(r"\(?(?<![a-z])mm\)?")


def read_vectors(path: Path) -> Array:
    """Views x 12. Columns that have names are taken by them, in any order and among others."""
    if path.suffix.lower() == ".npy":
        with reading(path, "an NPY array"):
            table = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False).astype(float))
            table = table.reshape(len(table), -1)
    else:
        table = read_columns(path, partial(_by_names, path))
    if table.shape[1] != len(_COLUMNS) or not np.isfinite(table).all():
        raise InputError(
            f"{path} is not a list of vectors ({len(table)} rows of {table.shape[1]}, "
            f"{np.count_nonzero(~np.isfinite(table))} not finite); give a row for each view, of "
            "ASTRA's 12 cone_vec numbers."
        )
    return table


def _by_names(path: Path, header: list[str]) -> list[int] | None:
    """None for a title, and for names that leave ASTRA's order to be assumed."""
    names = [re.sub(r"[\W_]", "", _UNIT.sub("", name.lower())) for name in header]
    meanings = [_meaning(name) for name in names]
    if sorted(each for each in meanings if each is not None) == list(range(len(_COLUMNS))):
        return [meanings.index(column) for column in range(len(_COLUMNS))]
    last = meanings[-len(_COLUMNS) :]  # A first column may count the views.
    if len(last) == len(_COLUMNS) and any(each not in (None, at) for at, each in enumerate(last)):
        raise InputError(
            f"the columns of {path} are not in ASTRA's order, and their names "
            f"({printable(', '.join(names))[:120]}) do not say which is which; name them {_ASTRA}."
        )
    if (
        len(last) == len(_COLUMNS)
        and None in last
        and all(map(str.isidentifier, names[-len(last) :]))
    ):
        warn(f"the names of the columns of {path} are unknown, so they are taken as {_ASTRA}.")
    return None


def _meaning(name: str) -> int | None:
    return next((at for at, column in enumerate(_COLUMNS) if column.fullmatch(name)), None)
