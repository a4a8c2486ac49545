"""A chart of how the sample moved."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator
from matplotlib.transforms import Bbox

from lzoom_cli.model.focus import SamplePath
from lzoom_cli.report.lengths import length_unit
from lzoom_cli.report.panels import ACCENT, INK, SECOND, THIRD

_COLOURS = ACCENT, SECOND, THIRD


def draw_path(cells: Sequence[Axes], path: SamplePath) -> None:
    """Across a row of a sheet: one chart for each kind of motion that there is."""
    kinds = {
        f"The sample's shift, {length_unit()}": path.shifts_mm,
        "Its turn, degrees": path.turns_deg,
        f"The box's further shift, {length_unit()}": path.box_mm,
    }
    kinds = {title: values for title, values in kinds.items() if values.any()}
    row = Bbox.union([axes.get_position() for axes in cells])
    for axes in cells[len(kinds) :]:
        axes.set_visible(False)
    for index, (axes, (title, values)) in enumerate(zip(cells, kinds.items(), strict=False)):
        wide, margin = row.width / len(kinds), 0.035
        bottom, high = row.y0 + 0.12 * row.height, 0.88 * row.height
        axes.set_position((row.x0 + index * wide + margin, bottom, wide - margin, high))
        for name, colour, line in zip("xyz", _COLOURS, values.T, strict=True):
            if line.any():
                axes.plot(np.arange(len(line)), line, color=colour, lw=1.2, label=name)
        axes.set_title(title, size=11, color=INK, pad=6)
        axes.set(frame_on=True, xlabel="View", xlim=(0, len(values) - 1))
        axes.xaxis.set_major_locator(AutoLocator())
        axes.yaxis.set_major_locator(AutoLocator())
        axes.legend(frameon=False, ncols=3)
