"""RTK's geometry file with the MetaImage stack beside it. Its numbers are taken as they are."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.headers import metaimage
from lzoom_cli.io.measured.headers.metaimage import MetaImage
from lzoom_cli.io.measured.headers.rtk_geometry import read_orbit
from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.io.measured.orientation import upright
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.setup import cone_geometry_of
from lzoom_cli.model.choices import Axis, Beam, Values
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Placement
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.geometry import Scanner
from lzoom_cli.settings.measured import CtImport, Setup

ENDINGS = (".xml",)
SIGNATURE = re.compile(rb"<rtkthreedcirculargeometry")
_ONLY_CHECKED = {"views", "rows", "bins", "vectors"}
_STEADY_PIXELS = 0.05


def series(path: Path) -> str | None:
    return path.name if _stacks(path.parent) else None


def read(path: Path, given: CtImport) -> Contents:
    orbit = read_orbit(path)
    stack = _stack(path, len(orbit.source_mm), given.dataset)
    data = stack.stored()
    vectors = orbit.vectors(*stack.frame_mm())
    geometry = ConeGeometry(vectors, data.shape[1], data.shape[2], orbit.radius_mm)
    if orbit.radius_mm and np.abs(geometry.across[:, 2]).max() > 1e-3 * geometry.fan.pitch_mm:
        raise InputError(f"{path} has a cylindrical detector that is tilted; resample it flat.")
    # RTK takes whole numbers for counts, and others for line integrals.
    is_logged = stack.dtype.kind == "f" and given.flat is None and given.dark is None
    setup = Setup(geometry=Beam.CONE_FLAT, vectors=tuple(vectors.ravel()))
    mounting = Mounting(radius_mm=orbit.radius_mm)
    flags = given.only(Scanner).given().keys() - _ONLY_CHECKED
    if given.geometry == geometry.facts["geometry"]:
        flags.discard("geometry")
    if flags and not given.vectors:
        setup, mounting = _as_flags(path, geometry, sorted(map(flag_of, flags)))
    setup = replace(setup, values=Values.LINE_INTEGRALS if is_logged else None)
    return Contents("", data, setup, layout="RTK", mounting=mounting)


def _stacks(folder: Path) -> list[Path]:
    with reading(folder, "a folder"):
        return sorted(p for p in folder.glob("[!.]*") if p.suffix.lower() in metaimage.ENDINGS)


def _stack(path: Path, views: int, name: str | None) -> MetaImage:
    """The one with a frame for each view. Of several, the one that is named like the geometry."""
    paths = [Path(name) if Path(name).is_file() else path.parent / name] if name else None
    stacks, faults = [], []
    for each in paths or _stacks(path.parent):
        try:
            stacks.append(MetaImage(each))
        except InputError as error:
            faults.append(error)
    fitting = [stack for stack in stacks if len(stack.shape) == 3 and stack.shape[0] == views]
    fitting = [stack for stack in fitting if stack.path.stem == path.stem] or fitting
    if len(fitting) == 1:
        return fitting[0]
    if faults and not fitting:
        raise faults[0]
    listed = printable(", ".join(f"{s.path.name} {s.shape}" for s in (fitting or stacks)[:6]))
    fault = "several stacks beside it have" if fitting else "no .mha or .mhd stack beside it has"
    raise InputError(
        f"{path} lists {views} projections, and {fault} as many{f' ({listed})' if listed else ''}; "
        "name its stack with `lzoom import --dataset`."
    )


def _as_flags(path: Path, stored: ConeGeometry, flags: list[str]) -> tuple[Setup, Mounting]:
    """The same scanner in the terms that flags can override, if it is rigid enough to have them."""
    turn, geometry = upright(stored)
    fan, facts = geometry.fan, geometry.facts
    setup = Setup(
        geometry=Beam(facts["geometry"]),
        angles=tuple(np.degrees(fan.angles_rad)),
        pitch=fan.pitch_mm,
        center=fan.center_bin,
        source_origin=fan.source_origin_mm,
        source_detector=fan.source_detector_mm,
        row_pitch=None
        if np.isclose(facts["row_pitch_mm"], fan.pitch_mm)
        else facts["row_pitch_mm"],
        center_row=geometry.center_row,
        detector_tilt=facts["detector_tilt_deg"],
        feed=geometry.feed_mm or None,
        axis=Axis.HORIZONTAL if turn.transposed else None,
    )
    height_mm = float(geometry.source[0, 2])
    moved = geometry.vectors - cone_geometry_of(setup, *geometry.shape).vectors
    moved[:, :2, 2] -= height_mm
    off_mm = (np.abs(moved).max(axis=(0, 2)) * [1, 1, geometry.bins / 2, geometry.rows / 2]).max()
    if off_mm > _STEADY_PIXELS * fan.pitch_mm:
        raise InputError(
            f"{path} places the source and the detector view by view, up to {off_mm:.2g} mm from "
            f"any scanner that flags describe, so {', '.join(flags)} cannot override it; leave "
            "that out, and correct the file with RTK."
        )
    return setup, Mounting(
        turn.mirrored, turn.upside_down, placements=[Placement((0.0, 0.0, -height_mm))]
    )
