"""What `import` found of a CT scan's geometry and motion. An earlier release passes it over."""

import json

import h5py
import numpy as np

from lzoom_cli.io.scan_file.fields import get_array, get_text, put_array, put_text
from lzoom_cli.model.image import Record

_POSES, _REST = "lzoom/focus/poses", "lzoom/focus/found"


def write(file: h5py.File, focus: Record) -> None:
    put_array(file, _POSES, focus["poses"])
    put_text(file, _REST, json.dumps({k: v for k, v in focus.items() if k != "poses"}))


def read(file: h5py.File) -> Record | None:
    if _REST not in file:
        return None
    poses = get_array(file, _POSES, (file["exchange/data"].shape[0], 6))
    focus = {**json.loads(get_text(file, _REST), parse_constant=_refuse), "poses": poses}
    numbers = [*focus["constants"].values(), *np.ravel(focus["gaps_deg"]), focus["slices"]]
    if not np.isfinite(np.array(numbers, float)).all():
        _refuse("")
    return focus


def _refuse(_: str) -> None:
    raise ValueError("its focus holds numbers that are not finite")
