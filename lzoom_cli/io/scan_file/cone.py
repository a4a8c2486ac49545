"""Cone-beam CT in the scan file, format 2: the pictures as they came, and vectors for each view."""

import hashlib
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lzoom_cli.io import hdf5_chunks
from lzoom_cli.io.image_files import reading
from lzoom_cli.io.ledger import stamp_of
from lzoom_cli.io.scan_file import physics
from lzoom_cli.io.scan_file.fields import KIND, Slot, get_array, get_text, put_array, put_text
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.cone.trajectory import sweep_trajectory
from lzoom_cli.model.errors import warn
from lzoom_cli.model.limits import check_cone_shape
from lzoom_cli.model.rays import RayStore
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import meanwhile

_DATA, _WEIGHTS, GROUP = "exchange/data", "exchange/weights", "lzoom/cone"
_EXPOSURE, _CEILING = f"{GROUP}/exposure", f"{GROUP}/ceiling"
# A box's window wastes little at its edges, and a view is read with only seven others.
_CHUNK = 8, 32, 64
_KINDS = {
    (True, True): "counts",
    (True, False): "counts of uniform noise",
    (False, True): "line integrals of photons",
    (False, False): "line integrals",
}
"""By whether the values are counts, and whether their noise is that of photons."""


def write(slot: Slot, part: Part) -> None:
    file, cone, projections = slot.file, part.acquisition, part.measurements
    assert isinstance(cone, Cone) and isinstance(projections, Projections)
    _put_pictures(slot, _DATA, projections.values)
    if projections.weights is not None:
        _put_pictures(slot, _WEIGHTS, projections.weights)
    geometry, calibration = cone.geometry, projections.calibration
    kind = _KINDS[calibration.counts, calibration.photons]
    file["implements"] = np.bytes_("exchange")
    file[_DATA].attrs.update(axes=np.bytes_("theta:y:x"), description=np.bytes_(kind))
    put_array(file, "exchange/theta", np.degrees(geometry.fan.angles_rad))
    file["exchange/theta"].attrs["units"] = np.bytes_("degrees")
    put_text(file, f"{GROUP}/values", kind)
    put_array(file, f"{GROUP}/vectors", geometry.vectors.reshape(-1, 12))
    slot.put_number(f"{GROUP}/radius_mm", geometry.radius_mm)
    slot.put_number(f"{GROUP}/gain", calibration.gain)
    for name in "flat", "dark", "offsets":
        put_array(file, f"{GROUP}/{name}", getattr(calibration, name).astype(np.float32))
    physics.write(slot, cone.physics)
    if calibration.exposure is not None:
        put_array(file, _EXPOSURE, calibration.exposure.astype(np.float32))
    if calibration.ceiling is not None:
        slot.put_number(_CEILING, calibration.ceiling)


def _put_pictures(slot: Slot, name: str, store: RayStore) -> None:
    """A few views at a time, in order. Whole numbers of up to 16 bits stay as they are."""
    file, own, digest = slot.file, store[:0].dtype, hashlib.sha256()
    dtype = own.newbyteorder("<") if own.kind in "iu" and own.itemsize <= 2 else np.dtype("<f4")
    chunk = tuple(map(min, _CHUNK, store.shape))
    dataset = file.create_dataset(name, store.shape, dtype, chunks=chunk, fletcher32=True)
    block = np.ascontiguousarray(store[: _CHUNK[0]], dtype)
    for start in range(0, store.shape[0], _CHUNK[0]):
        stop = start + len(block)
        with meanwhile(partial(dataset.__setitem__, slice(start, stop), block)):
            digest.update(block.data)
            if stop < store.shape[0]:
                block = np.ascontiguousarray(store[stop : stop + _CHUNK[0]], dtype)
        slot.check_disk()
    put_text(file, f"{GROUP}/{Path(name).name}_sha256", digest.hexdigest())


def read(slot: Slot) -> tuple[Cone, Projections]:
    file = slot.file
    views, rows, bins = shape = file[_DATA].shape
    check_cone_shape(shape, "the scan")
    vectors = get_array(file, f"{GROUP}/vectors", (views, 12)).reshape(views, 4, 3)
    radius_mm, gain = (slot.number(f"{GROUP}/{name}") for name in ("radius_mm", "gain"))
    flat, dark, offsets = (
        get_array(file, f"{GROUP}/{name}", size, most_bytes=2**30).astype(np.float32)
        for name, size in {"flat": shape[1:], "dark": shape[1:], "offsets": shape[:1]}.items()
    )
    if radius_mm < 0 or gain <= 0 or flat.min() < 0:
        raise ValueError("its detector's radius, gain or flat field is negative")
    kind = get_text(file, f"{GROUP}/values")
    if kind not in _KINDS.values():
        raise ValueError(f"its values are of the unknown kind {kind!r}")
    counts, photons = next(key for key, name in _KINDS.items() if name == kind)
    exposure = None
    if _EXPOSURE in file:
        exposure = get_array(file, _EXPOSURE, (views, bins), most_bytes=2**31).astype(np.float32)
        if exposure.min() < 0:
            raise ValueError("its exposure is negative")
    ceiling = slot.number(_CEILING) if _CEILING in file else None
    calibration = Calibration(counts, flat, dark, offsets, gain, photons, exposure, ceiling)
    weights = Pictures.of(file, _WEIGHTS, shape) if _WEIGHTS in file else None
    cone = Cone(ConeGeometry(vectors, rows, bins, radius_mm), physics=physics.read(slot))
    if sweep := sweep_trajectory(vectors, rows, bins):
        warn(
            f"it is a {sweep} scan ({sweep.evidence}), which lzoom solves as if it circled the "
            "object; expect detail to be smeared along the beam."
        )
    return cone, Projections(Pictures.of(file, _DATA, shape), calibration, weights)


@dataclass(frozen=True, eq=False)
class Pictures:
    """A dataset that is read where it is sliced. It is hashed by the digest that its file holds."""

    shape: tuple[int, ...]
    digest: str
    path: Path = field(compare=False)
    name: str = field(compare=False)
    stamp: tuple[int, ...] = field(compare=False)
    """Of the file when it was opened."""

    @classmethod
    def of(cls, file: h5py.File, name: str, shape: tuple[int, ...]) -> "Pictures":
        if file[name].shape != shape or file[name].dtype.kind not in "iuf":
            raise ValueError(f"{name} is not {shape} real numbers")
        digest = get_text(file, f"{GROUP}/{Path(name).name}_sha256")
        path = Path(file.filename).resolve()
        return cls(shape, digest, path, name, stamp_of(path.stat()))

    def __getitem__(self, index: Any) -> Array:
        with reading(self.path, KIND):
            if (
                block := hdf5_chunks.read_block(self.path, self.name, self.stamp, index)
            ) is not None:
                return block
        with reading(self.path, KIND), h5py.File(self.path, "r") as file:
            if get_text(file, f"{GROUP}/{Path(self.name).name}_sha256") != self.digest:
                raise ValueError("it has changed since it was opened")
            return file[self.name][index]
