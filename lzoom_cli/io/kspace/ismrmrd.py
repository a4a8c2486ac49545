"""ISMRMRD: an HDF5 table of readouts, each with a header that says where in k-space it lies."""

from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from lzoom_cli.io.image_files import reading
from lzoom_cli.io.kspace.ismrmrd_header import Header, parse_header
from lzoom_cli.io.kspace.raw import Raw, warn_of_unused
from lzoom_cli.modalities.mri.kspace import KSpace, check_kspace_shape
from lzoom_cli.model.errors import InputError, note
from lzoom_cli.model.grid import Grid, as_vector
from lzoom_cli.model.image import Placement, Plane, stacked
from lzoom_cli.model.limits import check_slice_count
from lzoom_cli.settings.kspace import MriImport
from lzoom_cli.util.arrays import Array

# Flags, numbered from 1 as in ismrmrd.h.
_NOISE, _CALIBRATION, _CALIBRATION_AND_IMAGING, _REVERSE = 19, 20, 21, 22
_NOT_IMAGING = (_NOISE, 23, 24, 26, 27, 28, 29, 30, 31)  # Navigators, dummy scans and the like.
_VOLUME_COUNTERS = ("repetition", "contrast", "phase", "set")
_MOST_READOUTS = 2**21
_MOST_NOISE_READOUTS = 256


def is_ismrmrd(path: Path) -> bool:
    with reading(path, "HDF5"):
        if not (path.is_file() and h5py.is_hdf5(path)):
            return False
        with h5py.File(path, "r") as file:
            return bool(_groups(file))


def _groups(file: h5py.File) -> list[str]:
    own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
    groups = (name for name in own if isinstance(file[name], h5py.Group))
    return [name for name in groups if {"xml", "data"} <= set(file[name])]


def read(path: Path, setup: MriImport) -> Raw:
    if setup.transpose or setup.pixel_size or setup.slice_spacing:
        raise InputError(
            "it gives its own axes and lengths; leave out --transpose, --pixel-size and "
            "--slice-spacing."
        )
    warn_of_unused(setup, "ISMRMRD files", "axes", "no_recenter")
    with h5py.File(path, "r") as file:
        names = _groups(file)
        name = (setup.dataset or names[0]).strip("/")
        if name not in names or (len(names) > 1 and not setup.dataset):
            raise InputError(
                f"choose one of its scans with --dataset: {', '.join(map(repr, names))}."
            )
        header, table = parse_header(file[name]["xml"][0]), file[name]["data"]
        if len(table) > _MOST_READOUTS:
            raise InputError(f"it has {len(table)} readouts; lzoom takes {_MOST_READOUTS}.")
        # In blocks, since HDF5 reads each row's samples even for the sake of its header.
        heads = np.concatenate([table[at : at + 256]["head"] for at in range(0, len(table), 256)])
    if _has_own_numbering(heads, header):
        header = replace(header, separate_calibration=True)
    readouts = _Readouts(path, f"{name}/data", heads, header)
    chosen = _imaging_rows(heads, header, setup.volume)
    check_kspace_shape(int(heads["active_channels"][chosen[0]]), *header.encoded.shape[1:])
    numbers = heads["idx"]["slice"][chosen]
    slices = [chosen[numbers == number] for number in np.unique(numbers)]
    check_slice_count(len(slices), "it")

    columns = header.columns_shown(header.encoded)
    field = Grid((1, header.encoded.shape[1], columns), header.encoded.spacing_mm)
    places = [_placement(heads[own[0]], field, header.thickness_mm) for own in slices]
    # Interleaved slices are numbered in the order of their excitation.
    order = np.argsort([np.dot(p.origin_mm, places[0].normal) for p in places], kind="stable")
    planes = [Plane(header.shown, places[index]) for index in order]
    return Raw(
        "ISMRMRD", planes, lambda i: readouts.kspace(slices[order[i]]), columns, header.study
    )


def _flagged(heads: Array, *flags: int) -> Array:
    return heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0


def _calibration_only(heads: Array, header: Header) -> Array:
    alone = _flagged(heads, _CALIBRATION) & ~_flagged(heads, _CALIBRATION_AND_IMAGING)
    return alone & header.separate_calibration


def _has_own_numbering(heads: Array, header: Header) -> bool:
    """Whether the calibration lines all lie before the middle, which embedded ones cannot."""
    flagged = _usable(heads) & _flagged(heads, _CALIBRATION, _CALIBRATION_AND_IMAGING)
    lines = heads["idx"]["kspace_encode_step_1"][flagged]
    return len(lines) > 0 and lines.min() == 0 and lines.max() < header.center_line


def _usable(heads: Array) -> Array:
    return ~_flagged(heads, *_NOT_IMAGING) & (heads["encoding_space_ref"] == 0)


def _imaging_rows(heads: Array, header: Header, volume: int | None) -> Array:
    rows = np.flatnonzero(_usable(heads) & ~_calibration_only(heads, header))
    if not len(rows):
        raise InputError("it holds no imaging readouts; give the scan itself, not its adjustments.")
    if _flagged(heads[rows], _REVERSE).any():
        raise InputError("some of its readouts run backwards, as in EPI; give a scan without them.")
    volumes, which = np.unique(_volume_counters(heads[rows], header), axis=0, return_inverse=True)
    if (volume or 0) >= len(volumes) or (volume is None and len(volumes) > 1):
        kinds = "repetitions, contrasts, phases or sets"
        if len(header.b_values) == len(volumes) > 1:
            more = ", ..." * (len(volumes) > 8)
            kinds = f"diffusion weightings (b = {', '.join(header.b_values[:8])}{more})"
        raise InputError(
            f"it holds {len(volumes)} {kinds}; choose one with `lzoom import --volume`, from 0 to "
            f"{len(volumes) - 1}."
        )
    return rows[which.ravel() == (volume or 0)]


def _volume_counters(heads: Array, header: Header) -> Array:
    """Readouts x the counters that tell one image of a slice from another."""
    idx = heads["idx"]
    named = {name: idx[name] for name in idx.dtype.names or ()}
    users = {f"user_{n}": column for n, column in enumerate(np.transpose(named.pop("user", [])))}
    names = list(_VOLUME_COUNTERS)
    if header.diffusion_counter in named | users:
        names.append(header.diffusion_counter)

    def count(*more: str) -> int:
        columns = [(named | users)[n] for n in (*names, "slice", "kspace_encode_step_1", *more)]
        return np.unique(columns, axis=1).shape[1]

    # A user counter means nothing in itself, unless each of its values repeats all the lines.
    for name, column in users.items():
        values = len(np.unique(column))
        if values > 1 and count("average", name) == values * count("average"):
            names.append(name)
    return np.stack([(named | users)[name] for name in names], axis=1)


def _placement(head: Array, field: Grid, thickness_mm: float) -> Placement:
    """A readout's position is that of the transform's origin, the pixel at `n // 2`."""
    right, down = as_vector(head["read_dir"]), as_vector(head["phase_dir"])
    if not np.allclose(np.inner([right, down], [right, down]), np.eye(2), atol=0.01):
        return stacked(int(head["idx"]["slice"]), thickness_mm)
    at_origin = Placement(as_vector(head["position"]), right, down, thickness_mm)
    x_mm, y_mm = field.x_mm[field.shape[2] // 2], field.y_mm[field.shape[1] // 2]
    return replace(at_origin, origin_mm=as_vector(at_origin.to_patient(-x_mm, -y_mm)))


@dataclass(frozen=True, eq=False)
class _Readouts:
    path: Path
    table: str
    heads: Array
    header: Header

    def kspace(self, rows: Array) -> KSpace:
        """One slice, its coils mixed so that their noise is white if the file measured it."""
        heads, first = self.heads, self.heads[rows[0]]
        mix, sigma = self._whitening(first)
        values, averages = self._gridded(rows, mix, self.header.center_line)
        same = _usable(heads) & (heads["idx"]["slice"] == first["idx"]["slice"])
        calibration = None
        if (same & _calibration_only(heads, self.header)).any():
            apart = same & _flagged(heads, _CALIBRATION, _CALIBRATION_AND_IMAGING)
            lines = np.flatnonzero(apart)
            calibration = self._gridded(lines, mix, self._calibration_center(lines))[0]
        return KSpace(values, self.header.encoded, sigma, averages, calibration)

    def _calibration_center(self, rows: Array) -> int:
        """A separate scan's lines are numbered as the image's are, or else from their own first."""
        lines = self.heads["idx"]["kspace_encode_step_1"][rows].astype(int)
        peak = lines[np.argmax([np.linalg.norm(samples) for samples in self._samples(rows)])]
        own, stated = int(lines.min() + lines.max() + 1) // 2, self.header.center_line
        if abs(peak - own) + 1 >= abs(peak - stated):
            return stated
        note(
            f"the reference lines are numbered on their own; line {own} is taken for their middle."
        )
        return own

    def _samples(self, rows: Array) -> list[Array]:
        """Each readout, as coils x samples."""
        with h5py.File(self.path, "r") as file:
            records = file[self.table][rows]
        return [
            np.asarray(data, np.float32).view(np.complex64).reshape(head["active_channels"], -1)
            for head, data in zip(records["head"], records["data"], strict=True)
        ]

    def _gridded(self, rows: Array, mix: Array, center_line: int) -> tuple[Array, Array]:
        """The mean of each line's readouts, and their number."""
        lines, width = self.header.encoded.shape[1:]
        total, count = np.zeros((len(mix), lines, width), np.complex128), np.zeros((lines, width))
        for head, samples in zip(self.heads[rows], self._samples(rows), strict=True):
            line = int(head["idx"]["kspace_encode_step_1"]) - center_line + lines // 2
            if not 0 <= line < lines:
                raise ValueError("a readout lies outside the encoded matrix")
            shift = width // 2 - (int(head["center_sample"]) or samples.shape[1] // 2)
            start = max(int(head["discard_pre"]), -shift)
            stop = min(samples.shape[1] - int(head["discard_post"]), width - shift)
            total[:, line, start + shift : stop + shift] += np.einsum(
                "dc,cs->ds", mix, samples[:, start:stop]
            )
            count[line, start + shift : stop + shift] += 1
        return total / np.maximum(count, 1), count.max(axis=1)

    def _whitening(self, like: Array) -> tuple[Array, float | None]:
        """The mix of coils whose noise is white, and of their mean variance; and its sigma."""
        coils, heads = int(like["active_channels"]), self.heads
        rows = np.flatnonzero(_flagged(heads, _NOISE) & (heads["active_channels"] == coils))
        rows = rows[:_MOST_NOISE_READOUTS]
        if not len(rows):
            return np.eye(coils), None
        noise = np.hstack(self._samples(rows)).astype(np.complex128)
        covariance = np.einsum("cs,ds->cd", noise, noise.conj()) / noise.shape[1]
        variances, modes = np.linalg.eigh(covariance)
        if not variances[0] > 1e-9 * variances[-1]:
            return np.eye(coils), None
        mix = modes * np.sqrt(variances.mean() / variances) @ modes.conj().T
        dwells = float(heads["sample_time_us"][rows[0]]), float(like["sample_time_us"])
        scale = (dwells[0] / dwells[1] if min(dwells) > 0 else 1.0) / self.header.noise_bandwidth
        return mix, float(np.sqrt(scale * variances.mean() / 2))
