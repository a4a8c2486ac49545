"""From the contents of a measured file to a scan: a stack of slices, or one cone beam."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.faults import naming
from lzoom_cli.io.measured.arrange import Fields, arrange
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.mounting import LEAST_SHIFT_BINS
from lzoom_cli.modalities.ct.calibrate.header import Stated, with_verdicts
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.measured.cone import cone_part
from lzoom_cli.modalities.ct.measured.slices import Slices, stacked_rows
from lzoom_cli.modalities.ct.preprocess.decoding import decoded
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, FrameStack
from lzoom_cli.modalities.ct.preprocess.noise import typical_sigma
from lzoom_cli.modalities.ct.preprocess.spool import spooled
from lzoom_cli.modalities.ct.preprocess.window import Window
from lzoom_cli.modalities.ct.setup import sorted_cone_geometry, view_order
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Record
from lzoom_cli.model.scan import NO_LENGTHS, Part, Scan
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress


def slices_scan(
    path: Path | str, contents: Contents, setup: Setup, fields: Fields, known: Record
) -> Scan:
    """Each slice is prepared when it is loaded. The scan's facts begin with those `known`."""
    exposures, setup, _, window = _upright(path, contents, setup, fields)
    exposures, setup = contents.mounting.applied(exposures, setup)
    placements = window.placements(
        contents.mounting.placements or stacked_rows(setup, *exposures.views.shape)
    )
    known = {**known, **({} if setup.pitch else {NO_LENGTHS: True})}
    exposures, setup = window.applied(exposures, setup)
    slices, count = Slices(exposures, setup, placements), exposures.views.shape[1]
    if slices.geometry.is_fan and count > 1:
        warn(
            f"each of the {count} slices of {path} is taken for a fan of its own; if they are the "
            "rows of a cone-beam scan, only the central one is right, so give --geometry cone-flat."
        )
    reference = slices.part(slices.reference)
    found = {
        "values": str(slices.scale.values),
        "noise_sigma": float(f"{typical_sigma(reference.likelihood):.4g}"),
        "reference_slice": slices.reference,
        **slices.corrections([slices.reference]),
    }
    facts = _described({**known, **reference.facts, **found}, setup)
    decided, loaded = dict(facts), set()

    def load(index: int) -> Part:
        """The facts then count the corrections of all the slices loaded so far."""
        with naming(path):
            part = slices.part(index)
        loaded.add(index)
        facts.update(slices.corrections(list(loaded)))
        return part

    def raw(index: int) -> object:
        stacks = exposures.views, exposures.flat, exposures.dark
        return [x.row(index) if isinstance(x, FrameStack) else x for x in stacks], setup, decided

    return Scan([slices.plane(index) for index in range(count)], load, {}, facts, raw)


def cone_scan(
    path: Path | str,
    contents: Contents,
    setup: Setup,
    fields: Fields,
    known: Record,
    glance: bool,
    progress: Progress,
) -> Scan:
    """Its pictures stay in their files. The scan's facts begin with those `known`."""
    mounting = contents.mounting
    exposures, setup, listed, window = _upright(path, contents, setup, fields)
    exposures, setup = window.applied(exposures, setup)
    exposures = exposures if glance else replace(exposures, views=spooled(exposures.views))
    if listed:
        geometry = window.geometry(listed.reordered(order := listed.view_order))
    else:
        geometry = sorted_cone_geometry(setup, *exposures.views.shape)
        order = view_order(setup, geometry.views)
        _check_flags_suffice(geometry, mounting.offsets_mm)
    geometry.check_served()
    stated = next((window.place(at, 1) for at in mounting.stated_axes(window.whole[1])), None)
    if stated is None or setup.center is not None or not 0 <= stated <= geometry.bins - 1:
        stated = None
    claims = Stated(window.middle, stated, mounting.tilt_deg, mounting.doubts)
    part, found = cone_part(exposures.reordered(order), setup, geometry, claims, glance, progress)
    if mounting.placements:
        part = replace(part, plane=replace(part.plane, placement=mounting.placements[0]))
    seeks_tilt = setup.geometry == Beam.CONE_FLAT and not isinstance(setup.detector_tilt, float)
    own = {
        "tilt_estimated": seeks_tilt and geometry.is_circular and not setup.vectors,
        "detector_rows": window.whole[0],
    }
    facts = _described({**known, **part.facts, **own, **found}, setup)
    return Scan([part.plane], [part].__getitem__, {}, facts, [part].__getitem__)


def as_decided(setup: Setup, scan: Scan) -> Setup:
    """With the signs that the data of this cone-beam scan reversed."""
    return with_verdicts(setup, scan.facts.get("header", {}), (scan.facts["detector_rows"] - 1) / 2)


def _upright(
    path: Path | str, contents: Contents, setup: Setup, fields: Fields
) -> tuple[Exposures, Setup, ConeGeometry | None, Window]:
    """The whole pictures, decoded and steadied; any vectors; and the part that is wanted."""
    exposures, listed, turn = arrange(path, contents.data, fields, setup, contents.mounting)
    window = turn.window(exposures.views.shape[1:], setup.crop, setup.bin or 1)
    exposures, setup = decoded(exposures, setup)
    return contents.mounting.shifted_back(exposures, setup, turn), setup, listed, window


def _check_flags_suffice(geometry: ConeGeometry, offsets_mm: Array | None) -> None:
    if not (geometry.is_circular or geometry.is_helical):
        raise InputError(
            "a helix turns one way, by less than half a turn a view, but these angles do not; "
            "list the views in the order in which they were taken, count the angles on past 360, "
            "or leave out --feed."
        )
    moves_mm = 0.0 if offsets_mm is None else float(np.ptp(offsets_mm))
    if moves_mm > LEAST_SHIFT_BINS * geometry.fan.pitch_at_origin_mm:
        raise InputError(
            f"the sample moves across the beam by {moves_mm:.3g} mm between views, which no shift "
            "of a cone beam's pictures undoes; describe each view with `lzoom import --vectors`."
        )


def _described(facts: dict[str, Any], setup: Setup) -> dict[str, Any]:
    """With what was estimated, and all of it in a line of words."""
    facts["center_estimated"] = not (setup.vectors or isinstance(setup.center, float))
    facts["noise_estimated"] = setup.noise_sigma is None

    def mark(name: str) -> str:
        return " (estimated)" if facts[f"{name}_estimated"] else ""

    rows = f"{facts['rows']} rows x " if "rows" in facts else ""
    clauses = [
        f"{facts['views']} views x {rows}{facts['bins']} bins from {facts['values']}",
        f"axis on bin {facts['center_bin']:.2f}{mark('center')}",
    ]
    if "detector_tilt_deg" in facts:
        clauses.append(f"tilt {facts['detector_tilt_deg']:.2f} degrees{mark('tilt')}")
    clauses.append(f"noise {facts['noise_sigma']:.3g}{mark('noise')}")
    if "feed_mm" in facts:
        clauses.append(f"feed {facts['feed_mm']:.4g} mm a turn")
    return facts | {"description": ", ".join(clauses)}
