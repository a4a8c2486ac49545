"""Checks that all of an HDF5 dataset can be read, wherever its values are stored.

HDF5 reports no error for a virtual dataset whose source it cannot open, or for an external file
that is too short: it gives a fill value, usually 0.
"""

import os
from collections import defaultdict
from collections.abc import Iterator
from math import ceil, prod
from pathlib import Path

import h5py
import numpy as np

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.ledger import will_read
from lzoom_cli.io.measured import filters
from lzoom_cli.io.measured.stored import MAX_WHOLE_BYTES
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.limits import MAX_VIEWS

_DEEPEST = 8
_ORIGIN = "${ORIGIN}"


def check_dataset(dataset: h5py.Dataset, depth: int = 0) -> None:
    """Refuse a dataset that would be read in part or not at all, and load the filters it needs."""
    will_read(dataset.file.filename)
    if prod(dataset.chunks or ()) * dataset.dtype.itemsize > MAX_WHOLE_BYTES:
        raise ValueError(f"{dataset.name} claims chunks of {dataset.chunks}")
    if depth > _DEEPEST:
        raise ValueError(f"{dataset.name} is its own source")
    properties = dataset.id.get_create_plist()
    for code, *_, label in map(properties.get_filter, range(properties.get_nfilters())):
        if not (h5py.h5z.filter_avail(code) or filters.is_available(code)):
            raise InputError(
                f"{dataset.file.filename} is packed with HDF5 filter {code} "
                f"({printable(label.decode(errors='replace'))[:40]}), which is not installed; "
                "point HDF5_PLUGIN_PATH at it, or repack the file with h5repack."
            )
    if dataset.external:
        # Only the outermost dataset can be told where to look.
        _check_external(dataset, Path() if depth else external_folder(dataset))
    if dataset.is_virtual:
        _check_virtual(dataset, depth)


def link_fault(group: h5py.Group, key: str) -> str:
    """Why a link leads nowhere."""
    link, name = group.get(key, getlink=True), printable(f"{group.name}/{key}".lstrip("/"))
    for _ in range(_DEEPEST):
        if not isinstance(link, h5py.SoftLink):
            break
        target, link = link, None
        # The first missing step of its path may be a link to another file.
        steps = target.path.split("/")
        for count in range(1, len(steps) + 1):
            if group.get(start := "/".join(steps[:count]) or "/") is None:
                link = group.get(start, getlink=True)
                break
        if link is None:
            return f"its {name!r} links to {printable(target.path)!r}, which is absent"
    if not isinstance(link, h5py.ExternalLink):
        return f"its {name!r} is a link that leads nowhere"
    found = _find(link.filename, group, "HDF5_EXT_PREFIX")
    fault = "is in use, is damaged or lacks it" if found else "is absent"
    return f"its {name!r} links to {printable(f'{link.path!r} in {link.filename}')}, which {fault}"


def external_folder(dataset: h5py.Dataset) -> Path:
    """Where its raw files lie. HDF5 itself would look only in the working directory."""
    home = Path(dataset.file.filename).parent
    if prefix := os.environ.get("HDF5_EXTFILE_PREFIX"):
        return Path(prefix.replace(_ORIGIN, str(home)))
    first = dataset.external[0][0]
    return Path() if Path(first).is_file() and not (home / first).is_file() else home


def _check_external(dataset: h5py.Dataset, folder: Path) -> None:
    left = dataset.nbytes
    for name, offset, size in dataset.external:
        if left <= 0:
            return
        will_read(path := folder / name)
        if not path.is_file():
            raise _incomplete(dataset, f"{path}, which is absent")
        if path.stat().st_size < offset + min(size, left):
            raise _incomplete(dataset, f"{path}, which is cut short")
        left -= size


def _check_virtual(dataset: h5py.Dataset, depth: int) -> None:
    wanted: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for file_name, name, count in _mappings(dataset):
        wanted[file_name].append((name, count))
    for file_name, names in wanted.items():
        own = Path(dataset.file.filename)
        path = own if file_name == "." else _find(file_name, dataset, "HDF5_VDS_PREFIX")
        if path is None:
            raise _incomplete(dataset, f"{file_name}, which is absent")
        with reading(path, "HDF5"), h5py.File(path, "r") as file:
            for name, count in dict.fromkeys(names):
                source = file.get(name)
                if source is None and file.get(name, getlink=True):
                    parent, _, key = name.rpartition("/")
                    raise _incomplete(dataset, f"{path}: {link_fault(file[parent or '/'], key)}")
                if not isinstance(source, h5py.Dataset):
                    raise _incomplete(dataset, f"{path}, which has no dataset {name!r}")
                if (source.size or 0) < count:
                    raise _incomplete(dataset, f"{path}, whose {name!r} is cut short")
                check_dataset(source, depth + 1)
    _check_coverage(dataset)


def _mappings(dataset: h5py.Dataset) -> Iterator[tuple[str, str, int]]:
    """Each source's file and name, and the number of values taken from it, or 0 if that may grow.

    In a mapping without end, `%b` in a name stands for the number of each block.
    """
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_virtual_count()):
        space = properties.get_virtual_vspace(index)
        names = properties.get_virtual_filename(index), properties.get_virtual_dsetname(index)
        axis, blocks = _endless_axis(space), 1
        if axis is not None and "%b" in "".join(names):
            start, stride, *_ = space.get_regular_hyperslab()
            blocks = max(1, ceil((dataset.shape[axis] - start[axis]) / stride[axis]))
        for block in range(min(blocks, MAX_VIEWS)):
            file_name, name = (
                "%".join(part.replace("%b", str(block)) for part in text.split("%%"))
                for text in names
            )
            yield file_name, name, space.get_select_npoints() if axis is None else 0


def _endless_axis(space: h5py.h5s.SpaceID) -> int | None:
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return None
    *_, counts, blocks = space.get_regular_hyperslab()
    pairs = enumerate(zip(counts, blocks, strict=True))
    return next((axis for axis, pair in pairs if h5py.h5s.UNLIMITED in pair), None)


def _check_coverage(dataset: h5py.Dataset) -> None:
    """Every frame must have a source. Gaps within a frame lie between a detector's modules."""
    if not dataset.shape or dataset.shape[0] > MAX_VIEWS * 32:
        return
    properties, covered = dataset.id.get_create_plist(), np.zeros(dataset.shape[0], bool)
    for space in map(properties.get_virtual_vspace, range(properties.get_virtual_count())):
        if _endless_axis(space) is not None:
            return
        if bounds := space.get_select_bounds():
            covered[bounds[0][0] : bounds[1][0] + 1] = True
    if len(gaps := np.flatnonzero(~covered)):
        raise InputError(
            f"{dataset.file.filename} names no source for {len(gaps)} of the {len(covered)} frames "
            f"of {printable(dataset.name)!r}, from frame {gaps[0]}; export it again."
        )


def _find(name: str, holder: h5py.HLObject, variable: str) -> Path | None:
    """The file that HDF5 would open for a link or a virtual source, in its order of search."""
    home, path = Path(holder.file.filename), Path(name)
    prefixes = filter(None, os.environ.get(variable, "").split(os.pathsep))
    folders = [Path(prefix.replace(_ORIGIN, str(home.parent))) for prefix in prefixes]
    folders += [home.parent, Path(), home.resolve().parent]
    places = [path] if path.is_absolute() else []
    places += [folder / (path.name if path.is_absolute() else path) for folder in folders]
    return next((place for place in places if place.is_file()), None)


def _incomplete(dataset: h5py.Dataset, where: str) -> InputError:
    return InputError(
        printable(f"{dataset.file.filename} keeps values of {dataset.name!r} in {where}")
        + "; restore that file, in its place relative to this one."
    )
