"""K-space as a plain complex array: in memory, or in an NPY, MAT or HDF5 file."""

from dataclasses import replace

from lzoom_cli.io.kspace.axes import find_layout
from lzoom_cli.io.kspace.centering import find_centering, strongest_slice
from lzoom_cli.io.kspace.complex_arrays import Arrays
from lzoom_cli.io.kspace.raw import Raw, warn_of_unused, without_lengths
from lzoom_cli.settings.kspace import MriImport

_NO_PEAK = (
    "it is complex, but lacks the peak that k-space has, as an image does; give the measured "
    "k-space. For that of a few points, give `lzoom import --no-recenter`."
)


def read(arrays: Arrays, setup: MriImport) -> Raw:
    layout = find_layout(arrays.kspace(setup.dataset), setup)
    warn_of_unused(setup, "a plain array", "volume")
    slices, doubt = layout.lengths[0], "" if setup.no_recenter else _NO_PEAK
    centering = find_centering(
        strongest_slice(layout.slice, slices), setup.no_recenter, doubt=doubt
    )
    raw = without_lengths(arrays.format, slices, layout.slice, centering, setup)
    return replace(raw, facts={**raw.facts, "axes": str(layout)})
