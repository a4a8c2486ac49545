"""From the contents of a measured file to a cone-beam scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.mounting import LEAST_SHIFT_BINS
from lzoom_cli.io.measured.projections.arrange import arrange
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.calibrate.header import Stated, with_verdicts
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.measured.cone import ConePreparation
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.scan import Scan
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.progress import Progress


def cone_scan(
    path: Path | str,
    contents: Contents,
    setup: Setup,
    fields: tuple[Stored | float | None, Stored | float | None],
    glance: bool,
    progress: Progress,
) -> Scan:
    """Its pictures stay in their files. `fields` are the flat and the dark."""
    mounting = contents.mounting
    exposures, geometry = arrange(path, contents.data, fields, setup, mounting)
    _check_trajectory(geometry, setup)
    moves_mm = 0.0 if mounting.offsets_mm is None else float(np.ptp(mounting.offsets_mm))
    if not setup.vectors and moves_mm > LEAST_SHIFT_BINS * geometry.fan.pitch_at_origin_mm:
        raise InputError(
            f"the sample moves across the beam by {moves_mm:.3g} mm between views, which no shift "
            "of a cone beam's pictures undoes; describe each view with `lzoom import --vectors`."
        )
    stated = next(iter(mounting.axis_bins), None) if setup.center is None else None
    if stated is not None and mounting.mirrored:
        stated = geometry.bins - 1 - stated
    if stated is not None and not 0 <= stated <= geometry.bins - 1:
        stated = None
    claims = Stated(stated, mounting.tilt_deg, mounting.doubts)
    part, found = ConePreparation(exposures, setup, geometry).part(claims, glance, progress)
    if mounting.height_mm:
        placement = replace(part.plane.placement, origin_mm=(0.0, 0.0, -mounting.height_mm))
        part = replace(part, plane=replace(part.plane, placement=placement))
    seeks_tilt = setup.geometry == Beam.CONE_FLAT and not isinstance(setup.detector_tilt, float)
    facts: dict[str, Any] = {
        **part.facts,
        "center_estimated": not (setup.vectors or isinstance(setup.center, float)),
        "tilt_estimated": seeks_tilt and geometry.is_circular and not setup.vectors,
        "noise_estimated": setup.noise_sigma is None,
        **found,
    }
    center, tilt, noise = (
        " (estimated)" * facts[f"{name}_estimated"] for name in ("center", "tilt", "noise")
    )
    facts["description"] = (
        f"{facts['views']} views x {facts['rows']} rows x {facts['bins']} bins from "
        f"{facts['values']}, axis on bin {facts['center_bin']:.2f}{center}, tilt "
        f"{facts['detector_tilt_deg']:.2f} degrees{tilt}, noise {facts['noise_sigma']:.3g}{noise}"
    )
    if geometry.is_helical:
        facts["description"] += f", feed {facts['feed_mm']:.4g} mm a turn"
    return Scan([part.plane], [part].__getitem__, {}, facts, [part].__getitem__)


def as_decided(setup: Setup, scan: Scan) -> Setup:
    """With the signs that the data of this scan reversed."""
    return with_verdicts(setup, scan.facts.get("header", {}), scan.facts["rows"])


def _check_trajectory(geometry: ConeGeometry, setup: Setup) -> None:
    if not (setup.vectors or geometry.is_circular or geometry.is_helical):
        raise InputError(
            "a helix turns one way, by less than half a turn a view, but these angles do not; "
            "list the views in the order in which they were taken, count the angles on past 360, "
            "or leave out --feed."
        )
    geometry.check_served()
