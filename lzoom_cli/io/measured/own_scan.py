"""An lzoom scan as measured data, to be imported again with other geometry or fewer pixels."""

from dataclasses import replace

import numpy as np

from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.io.measured.stored import Index, Stored
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.ordering import is_identity
from lzoom_cli.modalities.ct.setup import cone_geometry_of, view_order
from lzoom_cli.model.choices import Axis, Beam, Values
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import as_vector
from lzoom_cli.model.image import HU, Record
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.geometry import Scanner
from lzoom_cli.settings.measured import CtImport, Setup
from lzoom_cli.util.arrays import Array

FORMAT = "lzoom scan"
_AS_THEY_ARE = Setup(keep_outliers=True, keep_drift=True, keep_dead_bins=True, keep_rings=True)
_OF_RAW_DATA = (
    "flat",
    "dark",
    "values",
    "gamma",
    "dataset",
    "axes",
    "transpose",
    *_AS_THEY_ARE.given(),
)
_NEAR_PIXELS = 1e-3


def contents_of(scan: Scan, given: CtImport) -> tuple[Contents, CtImport]:
    """Its corrected line integrals and its set-up; and the part of `given` that applies to them."""
    part, recorded = scan.middle, _recorded(scan)
    if not isinstance(own := part.acquisition, Ct | Cone):
        raise InputError("only a CT scan without frames can be imported again; give the raw data.")
    if unused := [name for name in _OF_RAW_DATA if name in given.given()]:
        flags = ", ".join(map(flag_of, unused))
        warn(f"the scan is corrected already, so only its raw data would take {flags}.")
    given = CtImport(**{name: v for name, v in given.given().items() if name not in unused})
    if given.axis is not None:  # Its pictures have been turned as the first import was told.
        is_turned = given.axis != recorded.get("axis", Axis.VERTICAL)
        given = replace(given, axis=Axis.HORIZONTAL if is_turned else None)
    placements, radius_mm = [plane.placement for plane in scan.planes], 0.0
    if isinstance(own, Cone):
        setup = _of_cone(own.geometry, recorded, given)
        if setup.vectors:
            radius_mm = own.geometry.radius_mm
        elif not given.vectors:  # Flags put the first view's source at z = 0.
            origin_mm = placements[0].origin_mm - own.geometry.source[0, 2] * placements[0].normal
            placements = [replace(placements[0], origin_mm=as_vector(origin_mm))]
    else:
        setup = _of_fan(own.geometry, recorded)
        if len({_center_bin(scan[at]) for at in {0, len(scan) // 2, len(scan) - 1}}) > 1:
            setup = replace(setup, center=None)
    if given.axis:
        setup = replace(setup, center=None, center_row=None, detector_tilt=None)
    elif given.only(Scanner).given() and recorded.get("center_estimated"):
        setup = replace(setup, center=None, detector_tilt=recorded.get("detector-tilt"))
    setup = replace(
        setup,
        values=Values.LINE_INTEGRALS,
        mu_water=1000 / part.units.slope if part.units.name == HU else None,
        blur=own.physics.blur_mm or None,
        focal_spot=own.physics.focal_spot_mm or None,
        beam_hardening=own.physics.beam_hardening or None,
        axes="view,slice,bin",
    ).over(_AS_THEY_ARE)
    is_same_kind = not given.geometry or given.geometry.is_cone == isinstance(own, Cone)
    mounting = Mounting(radius_mm=radius_mm, placements=placements if is_same_kind else ())
    return Contents("", _line_integrals(scan), setup, mounting=mounting), given


def keeps_measurements(scan: Scan, setup: Setup) -> bool:
    """Whether only their geometry changes."""
    views = scan.middle.measurements.shape[0]
    if setup.crop or setup.bin or setup.axis or setup.noise_sigma or setup.stripes or setup.vectors:
        return False
    is_same_kind = bool(setup.geometry and setup.geometry.is_cone) == scan.middle.is_deep
    is_listed = setup.arc or (isinstance(setup.angles, tuple) and len(setup.angles) == views)
    return bool(is_same_kind and is_listed and is_identity(view_order(setup, views)))


def carried_over(new: Scan, old: Scan, with_measurements: bool) -> Scan:
    study = old.middle.study

    def load(index: int) -> Part:
        part = replace(new[index], study=study)
        return replace(part, measurements=old[index].measurements) if with_measurements else part

    return new.loading(load)


def _recorded(scan: Scan) -> Record:
    """The flags of the import that made it, if one did."""
    return scan.record.get("settings", {}) if scan.record.get("command") == "import" else {}


def _center_bin(part: Part) -> float:
    assert isinstance(part.acquisition, Ct)
    return part.acquisition.geometry.center_bin


def _of_fan(fan: Geometry, recorded: Record) -> Setup:
    """With the direction and the arc as they were typed, so that flags mean what they did then."""
    clockwise = bool(recorded.get("clockwise"))
    angles = np.degrees(fan.angles_rad) * (-1 if clockwise else 1)
    setup = Setup(
        geometry=fan.beam,
        clockwise=clockwise,
        pitch=fan.pitch_mm,
        center=float(fan.center_bin),
        source_origin=fan.source_origin_mm or None,
        source_detector=fan.source_detector_mm or None,
    )
    arc, inclusive = recorded.get("arc"), bool(recorded.get("inclusive"))
    if arc and np.allclose(angles, np.linspace(0, arc, fan.views, endpoint=inclusive)):
        return replace(setup, arc=arc, inclusive=inclusive)
    return replace(setup, angles=tuple(angles))


def _of_cone(cone: ConeGeometry, recorded: Record, given: Setup) -> Setup:
    """As flags if those can describe it, and else as vectors."""
    facts = cone.facts
    setup = replace(
        _of_fan(cone.fan, recorded),
        geometry=Beam(facts["geometry"]),
        center_row=cone.center_row,
        detector_tilt=facts["detector_tilt_deg"],
        feed=cone.feed_mm or None,
    )
    if not np.isclose(facts["row_pitch_mm"], cone.fan.pitch_mm):
        setup = replace(setup, row_pitch=facts["row_pitch_mm"])
    described = cone_geometry_of(setup, *cone.shape).vectors
    described[:, :2, 2] += cone.source[0, 2]
    if np.abs(described - cone.vectors).max() < _NEAR_PIXELS * cone.fan.pitch_mm:
        return setup
    if given.only(Scanner).given() and not given.vectors:
        raise InputError("its geometry differs from view to view; give all of it, with --vectors.")
    return Setup(geometry=Beam(facts["geometry"]), vectors=tuple(cone.vectors.ravel()))


def _line_integrals(scan: Scan) -> Stored:
    """Views x rows x bins, with NaN for the rays that have no weight."""
    shape, is_deep = scan.middle.measurements.shape, scan.middle.is_deep
    shape = shape if is_deep else (shape[0], len(scan), shape[2])

    def read(index: Index) -> Array:
        views, rows, bins = (range(n)[at] for n, at in zip(shape, index, strict=True))
        first, top = (np.full(len(views), each.start) for each in (bins, rows))
        if is_deep:
            rays = Rays(np.array(views), first, len(bins), top, len(rows))
            taken = [scan[0].measurements.take(rays)]
        else:
            rays = Rays(np.array(views), first, len(bins))
            taken = [scan[row].measurements.take(rays) for row in rows]
        return np.concatenate([np.where(each.weights > 0, each.data, np.nan) for each in taken], 1)

    return Stored(shape, read)
