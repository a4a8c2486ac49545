"""What figures are drawn from: a sheet of equal cells, image panels, scale bars and safe text."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import floor, log10
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.report.lengths import length_unit
from lzoom_cli.report.window import Window

# These name places in a palette, which is the screen's or the paper's.
INK, MUTED, RULE, ACCENT, SECOND, THIRD = (f"C{place}" for place in range(6))
_DARK = "#eceff3", "#9aa4b2", "#39414d", "#ffb84d", "#6cb6ff", "#7ee0a3", "#14171c"
_WHITE = "#000000", "#404040", "#b0b0b0", "#c25e00", "#0b62b8", "#14803c", "#ffffff"
MARK = _DARK[3]
"""On an image."""
OUTLINE: list[Any] = [withStroke(linewidth=2.5, foreground="black")]
"""Path effects that keep a mark legible on any grey."""

_DPI, _PRINT_DPI, _EDGE_IN = 150, 300, 0.16
_MAX_PIXELS = 16000
_UNDATED = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


@contextmanager
def figure(path: Path, width_in: float, height_in: float) -> Iterator[Figure]:
    """A figure in lzoom's style, whatever the user's matplotlibrc, that is saved at the end.

    A PNG is for the screen, and dark. A PDF or an SVG is for paper, and keeps its text as text.
    """
    metadata = _UNDATED.get(path.suffix.lower())
    style = _style(_WHITE if metadata else _DARK)
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        dpi = min(_DPI, _MAX_PIXELS / max(width_in, height_in))
        drawing = Figure((width_in, height_in), dpi=dpi)
        canvas = FigureCanvasAgg(drawing)
        yield drawing
        if metadata:
            drawing.savefig(path, dpi=_PRINT_DPI, metadata=metadata)
        else:
            canvas.print_png(path, pil_kwargs={"compress_level": 3})


def _style(palette: tuple[str, ...]) -> dict[str, Any]:
    ink, muted, rule, *_, paper = palette
    return {
        "axes.prop_cycle": cycler(color=palette),
        "text.parse_math": False,
        "text.color": ink,
        "font.size": 10,
        **dict.fromkeys(["figure.facecolor", "axes.facecolor"], paper),
        "axes.edgecolor": rule,
        **dict.fromkeys(["axes.labelcolor", "xtick.color", "ytick.color"], muted),
        "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
        "svg.fonttype": "none",
        "svg.hashsalt": "lzoom",
    }


@contextmanager
def sheet(
    path: Path,
    shape: tuple[int, int],
    cell_in: tuple[float, float],
    title: str = "",
    footer: str = "",
    has_axes: bool = False,
) -> Iterator[list[list[Axes]]]:
    """Rows of empty cells, `cell_in` high and wide, with room for `label` around each."""
    (rows, columns), (high, wide) = shape, cell_in
    gap, above, below = (0.72, 0.38, 0.55) if has_axes else (_EDGE_IN, 0.38, 0.3)
    head, foot = (0.42 if title else 0.04), 0.34
    width = columns * (wide + gap) + _EDGE_IN
    height = head + rows * (above + high + below) + foot
    with figure(path, width, height) as drawing:
        left = _EDGE_IN / width
        heading = printable(title, int(width * 8))
        drawing.text(left, 1 - 0.16 / height, heading, size=13, weight="bold", va="top")
        drawing.text(left, 0.14 / height, printable(footer, int(width * 14)), size=9, color=MUTED)

        def cell(row: int, column: int) -> Axes:
            x = gap + column * (wide + gap)
            y = height - head - row * (above + high + below) - above - high
            axes = drawing.add_axes((x / width, y / height, wide / width, high / height))
            axes.set(xticks=[], yticks=[], frame_on=False)
            return axes

        yield [[cell(row, column) for column in range(columns)] for row in range(rows)]


def cell_for(grid: Grid, side_in: float) -> tuple[float, float]:
    """The height and width of a cell that suits a grid: flatter than a square, never narrower."""
    return side_in * min(1.0, max(0.3, grid.height_mm / grid.width_mm)), side_in


def printable(text: str, length: int = 60) -> str:
    """One line of at most `length` characters, without those that a font cannot be asked for."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= length else line[: length - 1] + "…"


def show(axes: Axes, image: Image, window: Window) -> None:
    """Draw every pixel as it is, in true proportion. The axes count mm from the top left corner."""
    level, width = window
    grid = image.plane.grid
    axes.imshow(
        (image.pixels.astype(float) - level) / width,
        cmap="gray",
        vmin=-0.5,
        vmax=0.5,
        interpolation="nearest",
        interpolation_stage="data",
        extent=(0, grid.width_mm, grid.height_mm, 0),
    )
    axes.set_frame_on(True)


def label(axes: Axes, heading: str, caption: str = "", colour: str = INK) -> None:
    """A heading above a panel and a caption below it."""
    axes.set_title(printable(heading), size=11, color=colour, pad=6)
    axes.set_xlabel(printable(caption), size=8.5, labelpad=5)


def millimetre_axes(axes: Axes, plane: Plane) -> None:
    """On a panel that `show` drew: the LPS coordinates that its middle row and column follow."""
    own, grid = plane.placement, plane.grid
    sides = (axes.xaxis, own.right, grid.width_mm), (axes.yaxis, own.down, grid.height_mm)
    for (axis, direction, length_mm), room in zip(sides, axes.bbox.size, strict=True):
        k = int(np.abs(direction).argmax())
        first_mm, last_mm = plane.middle_mm[k] + np.array([-0.5, 0.5]) * length_mm * direction[k]
        low_mm, high_mm = sorted([first_mm, last_mm])
        count = max(2, int(2.4 * room / _DPI * length_mm / max(grid.width_mm, grid.height_mm)))
        ticks_mm = MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low_mm, high_mm)
        ticks_mm = ticks_mm[(low_mm <= ticks_mm) & (ticks_mm <= high_mm)]
        labels = [f"{round(mm, 9) + 0.0:g}" for mm in ticks_mm]
        axis.set_ticks((ticks_mm - first_mm) / direction[k], labels, size=8.5)
        axis.set_label_text(f"{'xyz'[k]}, {length_unit()}", size=8.5)


def scale_bar_mm(width_mm: float) -> float:
    """The longest of 1, 2 or 5 times a power of ten that fits in 30% of a width."""
    room = 0.3 * width_mm
    decade = 10.0 ** floor(log10(room))
    return decade * next((step for step in (5, 2) if step * decade <= room), 1)


def scale_bar(axes: Axes, grid: Grid) -> None:
    """A bar of a round length in the lower left corner of a panel that `show` drew."""
    length_mm = scale_bar_mm(grid.width_mm)
    left, bottom = 0.05, 0.05
    style: dict[str, Any] = {"color": "white", "path_effects": OUTLINE}
    ends = [left, left + length_mm / grid.width_mm]
    (bar,) = axes.plot(ends, [bottom] * 2, lw=2.5, transform=axes.transAxes, color="white")
    bar.set(solid_capstyle="butt", path_effects=[withStroke(linewidth=4.5, foreground="black")])
    axes.annotate(
        f"{length_mm:g} {length_unit()}",
        (left, bottom),
        (0, 5),
        xycoords="axes fraction",
        textcoords="offset points",
        size=9,
        **style,
    )


def describe_grid(grid: Grid) -> str:
    """Columns by rows, and a pixel's width and height; with depth, slices too."""
    if grid.is_deep:
        steps = [f"{step:.3g}" for step in grid.spacing_mm[::-1]]
        size = steps[0] if len(set(steps)) == 1 else " x ".join(steps)
        return f"{' x '.join(map(str, grid.shape[::-1]))} voxels of {size} {length_unit()}"
    (_, rows, columns), (_, high, wide) = grid.shape, (f"{step:.3g}" for step in grid.spacing_mm)
    size = wide if wide == high else f"{wide} x {high}"
    return f"{columns} x {rows} pixels of {size} {length_unit()}"
