"""What `import` is told of k-space."""

from typing import Annotated

from lzoom_cli.settings import kinds
from lzoom_cli.settings.base import Settings
from lzoom_cli.settings.geometry import size
from lzoom_cli.settings.measured import Dataset, NoiseSigma, SliceSpacing, Transpose
from lzoom_cli.settings.running import INPUT
from lzoom_cli.settings.simulation import MRI


class MriImport(Settings):
    dataset: Dataset = None
    transpose: Transpose = None
    axes: Annotated[
        str | None, INPUT(kinds.text("ORDER"), "An array's axes, as in slice,coil,line,readout.")
    ] = None
    noise_sigma: NoiseSigma = None
    slice_spacing: SliceSpacing = None
    pixel_size: Annotated[
        float | None, MRI(size("MM"), "For BART's files and arrays, which hold no lengths.")
    ] = None
    volume: Annotated[
        int | None,
        MRI(kinds.whole(0), "One repetition, contrast or diffusion weighting of an ISMRMRD file."),
    ] = None
    no_recenter: Annotated[
        bool, MRI(kinds.SWITCH, "Take k-space as it is stored, wherever its peak lies.")
    ] = False
    anonymous: Annotated[bool, MRI(kinds.SWITCH, "Leave out the file's patient and study.")] = False
