"""A sample's path as CSV: one row a view."""

import csv
from pathlib import Path

import numpy as np

from lzoom_cli.model.errors import InputError
from lzoom_cli.model.focus import SamplePath

COLUMNS = (
    "view",
    "angle_deg",
    *(form.format(axis) for form in ("{}_mm", "about_{}_deg", "box_{}_mm") for axis in "xyz"),
)


def is_path_file(name: str) -> bool:
    return name.lower().endswith(".csv")


def check_path_output(name: str) -> None:
    if not is_path_file(name):
        raise InputError(f"--save-motion {name} is to be a table; give a name that ends in .csv.")


def write_path(file: Path, path: SamplePath) -> None:
    table = np.column_stack([path.angles_deg, path.shifts_mm, path.turns_deg, path.box_mm])
    with file.open("w", newline="") as stream:
        rows = ([view, *row] for view, row in enumerate((table.round(6) + 0.0).tolist()))
        csv.writer(stream).writerows([COLUMNS, *rows])
