"""A moving scan's frames and displacement fields, beside its CT data."""

import numpy as np

from lzoom_cli.io.scan_file.fields import Slot, finite, get_array
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.motion.field import Motion, check_motion_size
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid

_GROUP = "lzoom/motion"
_FRAMES, _FIELDS = f"{_GROUP}/frame_of_view", f"{_GROUP}/fields_mm"
_PLACE = [f"{_GROUP}/{name}_mm" for name in ("row_spacing", "column_spacing", "x", "y")]


def write(slot: Slot, moving: Moving) -> None:
    grid, fields = moving.motion.grid, moving.motion.fields_mm
    slot.put_shared(_FRAMES, moving.frame_of_view)
    for name, value in zip(_PLACE, np.ravel(grid.flat_parts[1:]), strict=True):
        slot.put_number(name, value)
    if slot.index == 0:
        shape, chunk = (slot.count, *fields.shape), (1, 1, *fields.shape[1:])
        slot.file.create_dataset(_FIELDS, shape, np.float32, chunks=chunk, fletcher32=True)
    if slot.file[_FIELDS].shape[1:] != fields.shape:
        raise InputError(f"slice {slot.index} differs from the first in size; split them.")
    slot.file[_FIELDS][slot.index] = fields


def read(slot: Slot, still: Ct) -> Ct | Moving:
    """`still` as it is, unless the scan has frames."""
    if _GROUP not in slot.file:
        return still
    _, rows, columns = _shape(slot)
    dy, dx, x, y = map(slot.number, _PLACE)
    frames = get_array(slot.file, _FRAMES, (still.geometry.views,))
    fields = finite(slot.file[_FIELDS][slot.index], _FIELDS)
    if min(dy, dx) <= 0 or np.iscomplexobj(fields) or (frames % 1).any():
        raise ValueError("its motion is impossible")
    motion = Motion(Grid.flat((rows, columns), (dy, dx), (x, y)), fields)
    return Moving(still, frames.astype(np.int64), motion)


def _shape(slot: Slot) -> tuple[int, int, int]:
    count, frames, components, rows, columns = slot.file[_FIELDS].shape
    check_motion_size(frames, (rows, columns))
    if (count, components) != (slot.count, 2):
        raise ValueError(f"{_FIELDS} is not two components for each of {slot.count} slices")
    return frames, rows, columns
