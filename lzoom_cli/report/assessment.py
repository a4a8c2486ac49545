"""What an assessment leaves for its reader: tables and a page."""

from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from lzoom_cli.assessment.result import Assessment, Dose, Lesion, Measurement, Showing
from lzoom_cli.report import assessment_figures as pictures
from lzoom_cli.report import doses, measurements
from lzoom_cli.report.amounts import amount, within
from lzoom_cli.report.assessment_summary import sentences
from lzoom_cli.report.pages import asset, each_in, style, table_rows
from lzoom_cli.report.panels import describe_grid
from lzoom_cli.report.tables import write_table
from lzoom_cli.report.window import Window

_LESION = "diameter_mm", "contrast", "recovered", "d_prime", "d_prime_low", "d_prime_high"
_SIZE = (
    *("x_mm", "y_mm", "z_mm", "status", "diameter_mm", "diameter_low_mm", "diameter_high_mm"),
    *("volume_mm3", "area_mm2", "width_1_mm", "width_2_mm", "width_3_mm", "contrast"),
)


def write_assessment(folder: Path, found: Assessment, title: str, window: Window | None) -> None:
    _write_tables(folder, found)

    def embedded(draw: Callable[..., None], *arguments: Any) -> str:
        draw(file := folder / "figure.png", *arguments)
        content = file.read_bytes()
        file.unlink()
        return "data:image/png;base64," + b64encode(content).decode()

    units, further = found.shown.units, ""
    if found.doses:
        rows = (
            (
                f"{100 * dose.fraction:g}%",
                name.replace("fbp", "FBP"),
                amount(each.noise, units),
                *_cells(lesion, units),
            )
            for dose, name, each, lesion in _by_dose(found.doses)
        )
        further += Template(asset("doses.html")).substitute(
            rows=table_rows(rows), plot=embedded(doses.doses_figure, found)
        )
    if any(not each.unsized for each in found.measurements):
        further += Template(asset("sizes.html")).substitute(
            outlines=embedded(measurements.outlines_figure, found.measurements, window)
        )
    page = Template(asset("assessment.html")).substitute(
        style=style(),
        title=escape(title),
        grid=describe_grid(found.shown.plane.grid),
        sentences=each_in("li", sentences(found)),
        further=further,
        rows=table_rows(_cells(lesion, units) for lesion in found.lesions),
        maps=embedded(pictures.maps_figure, found, window),
        curves=embedded(pictures.curves_figure, found),
        lesions=embedded(pictures.lesions_figure, found, window),
        draws=found.draws,
        limit=f"{found.fwhm_limit_mm:.2g}",
    )
    (folder / "index.html").write_text(page, encoding="utf-8")


def _cells(lesion: Lesion, units: str) -> tuple[str, ...]:
    return (
        f"{lesion.diameter_mm:g} mm",
        amount(lesion.contrast, units),
        f"{lesion.recovered:.0%}",
        within(lesion.d_prime, lesion.d_prime_interval),
        lesion.verdict,
    )


def _by_dose(found: Sequence[Dose]) -> Iterator[tuple[Dose, str, Showing, Lesion]]:
    """Lesion by lesion."""
    for number in range(len(found[0].zoom.lesions)):
        for name, showings in doses.series(found).items():
            for dose, showing in zip(found, showings, strict=True):
                yield dose, name, showing, showing.lesions[number]


def _write_tables(folder: Path, found: Assessment) -> None:
    ttf, ttf_z, nps = found.ttf, found.ttf_z, found.nps
    along_z = {"frequency_z_per_mm": ttf_z.per_mm, "ttf_z": ttf_z.values} if ttf_z else {}
    for name, columns in {
        "ttf.csv": {"frequency_per_mm": ttf.per_mm, "ttf": ttf.values, **along_z},
        "nps.csv": {"frequency_per_mm": nps.per_mm, "nps": nps.values},
    }.items():
        write_table(folder / name, columns, np.transpose(list(columns.values())).tolist())
    write_table(folder / "lesions.csv", _LESION, map(_numbers, found.lesions))
    if found.doses:
        rows = (
            (dose.fraction, name, dose.lam * (name == "zoom"), each.noise, *_numbers(lesion))
            for dose, name, each, lesion in _by_dose(found.doses)
        )
        write_table(
            folder / "doses.csv", ("dose_fraction", "image", "lambda", "noise", *_LESION), rows
        )
    if found.measurements:
        write_table(folder / "sizes.csv", _SIZE, map(_size, found.measurements))


def _numbers(lesion: Lesion) -> tuple[float, ...]:
    own = lesion.diameter_mm, lesion.contrast, lesion.recovered, lesion.d_prime
    return *own, *lesion.d_prime_interval


def _size(found: Measurement) -> tuple[Any, ...]:
    """Without a size, the point is the one that was asked for."""
    return (
        *(found.center_mm or found.point_mm),
        found.unsized or "sized",
        found.diameter_mm,
        *(found.diameter_interval_mm or (None, None)),
        found.volume_mm3,
        found.area_mm2,
        *[*(found.widths_mm or ()), None, None, None][:3],
        found.contrast,
    )
