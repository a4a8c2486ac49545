"""A list, such as the angles, that is a dataset of the measured file or a file of its own."""

from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.faults import naming
from lzoom_cli.io.image_files import holds_measurements, is_bart
from lzoom_cli.io.measured.contents import Lost
from lzoom_cli.io.measured.formats import open_tree
from lzoom_cli.io.measured.stored import Stored, array_at
from lzoom_cli.io.text import read_list
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array


def read_named_list(
    what: str, name: Path, data: Path | Array | None, folder: Path = Path()
) -> dict[str, Any]:
    """The setting `what` from the dataset `name` of `data`, or else from that file in `folder`.

    A dataset of angles whose unit is radians sets `radians` too.
    """
    file = folder / name
    if not (isinstance(data, Path) and holds_measurements(data)) or is_bart(data):
        return {what: read_list(file, what)}
    with naming(data):
        tree, key = open_tree(data)[1], name.as_posix().strip("/")
        stored = array_at(tree, key, key.replace(".", "/"))
        if stored is None and not file.exists():
            lists = [
                repr(other)
                for other, item in tree.items()
                if isinstance(item, Stored) and not isinstance(item, Lost) and item.rank == 1
            ]
            remedy = f"name a file, or one of {', '.join(lists[:8])}" if lists else "name a file"
            raise InputError(f"--{what} {name} is neither a file nor a dataset of it; {remedy}.")
        if stored is not None:
            if stored.rank > 1 or not np.isfinite(numbers := stored.numbers()).all():
                raise InputError(
                    f"its {key!r}, of shape {stored.shape}, is not a list of {what}; give one "
                    "finite number for each view."
                )
            in_radians = what == "angles" and stored.note("units").lower().startswith("rad")
            return {what: numbers} | ({"radians": True} if in_radians else {})
    return {what: read_list(file, what)}
