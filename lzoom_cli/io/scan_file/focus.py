"""What `import` found of a CT scan's geometry and motion. An earlier release passes it over."""

import json

import h5py
import numpy as np

from lzoom_cli.io.scan_file.fields import finite, get_array, get_text, put_array, put_text
from lzoom_cli.modalities.ct.focus import found
from lzoom_cli.model.image import Record

_POSES, _REST = "lzoom/focus/poses", "lzoom/focus/found"


def write(file: h5py.File, focus: Record) -> None:
    put_array(file, _POSES, focus["poses"])
    put_text(file, _REST, json.dumps({k: v for k, v in focus.items() if k != "poses"}))


def read(file: h5py.File) -> Record | None:
    if _REST not in file:
        return None
    poses = get_array(file, _POSES, (file["exchange/data"].shape[0], 6))
    focus = {**json.loads(get_text(file, _REST)), "poses": poses}
    checked = found.Found.of(focus)
    changes = checked.correction.constants, checked.correction.gaps_deg, checked.suggested
    numbers = [
        focus["slices"],
        checked.held_out_ratio,
        *(v for each in changes for v in each.values()),
    ]
    finite(np.array(numbers, float), _REST)
    return focus
