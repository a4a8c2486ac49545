"""From what is known of a scanner to its geometry."""

from math import pi

import numpy as np

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.ordering import circle_order, helix_order
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.limits import check_cone_shape, check_sinogram_shape
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

_GOLDEN_STEPS_RAD = np.array([1.9416, 2.4000, 1.2000, 3.8832])
_LARGEST = 1e9


def missing_flags(setup: Setup) -> list[str]:
    """What must still be given."""
    if setup.vectors:
        return []
    is_fan = setup.geometry not in (None, Beam.PARALLEL)
    needs = {
        f"--geometry {'|'.join(Beam)}": setup.geometry is None,
        "--arc DEG or --angles FILE": setup.arc is None and setup.angles is None,
        "--pitch MM": setup.pitch is None and setup.geometry != Beam.PARALLEL,
        "--source-origin MM": is_fan and setup.source_origin is None,
        "--source-detector MM": is_fan and setup.source_detector is None,
    }
    return [flag for flag, needed in needs.items() if needed]


def view_order(setup: Setup, views: int) -> Array:
    """The indices, along the source's path, of the views that `--arc` or `--angles` describes."""
    if setup.arc is not None or not isinstance(setup.angles, tuple):
        return np.arange(views)
    angles_rad = checked_angles_rad(np.array(setup.angles), bool(setup.radians))
    return helix_order(angles_rad) if setup.feed else circle_order(angles_rad)


def measured_geometry(setup: Setup, views: int, bins: int) -> Geometry:
    """With its views in `view_order`."""
    if setup.pitch is None:
        warn("the pitch is unknown, so a bin counts as 1 mm; `lzoom import --pitch` sets it.")
    if setup.arc and abs(setup.arc) <= 2.02 * pi and views > 1:
        raise InputError(f"--arc {setup.arc:g} looks like radians; give it in degrees.")
    return geometry_of(setup, views, bins).reordered(view_order(setup, views))


def geometry_of(setup: Setup, views: int, bins: int) -> Geometry:
    """The axis is in the detector's middle unless it is known. Of a cone, the central fan."""
    assert setup.geometry is not None
    if not setup.geometry.is_cone:
        check_sinogram_shape((views, bins), "the scan")
    center = setup.center if isinstance(setup.center, float) else (bins - 1) / 2
    if not -0.5 <= center <= bins - 0.5:
        raise InputError(f"--center {center:g} is off the detector; give 0 to {bins - 1}.")
    if setup.arc is None:
        angles_rad = checked_angles_rad(np.array(setup.angles), bool(setup.radians))
    else:
        angles_rad = np.radians(np.linspace(0, setup.arc, views, endpoint=bool(setup.inclusive)))
    distances = [setup.source_origin or 0.0, setup.source_detector or 0.0]
    if setup.geometry == Beam.PARALLEL:
        distances = []
    angles_rad = -angles_rad if setup.clockwise else angles_rad
    return Geometry(
        setup.geometry.central, angles_rad, bins, setup.pitch or 1.0, center, *distances
    )


def cone_geometry_of(setup: Setup, views: int, rows: int, bins: int) -> ConeGeometry:
    """With its views as they are listed. The axis is central and upright, unless it is known."""
    check_cone_shape((views, rows, bins), "the scan")
    if isinstance(setup.vectors, tuple):
        if len(setup.vectors) != 12 * views:
            raise InputError(
                f"--vectors has {len(setup.vectors)} numbers, but the scan has {views} views; give "
                "12 for each."
            )
        if setup.geometry == Beam.CONE_CURVED:
            raise InputError("--vectors describes a flat detector; give --geometry cone-flat.")
        return ConeGeometry.of_vectors(np.reshape(setup.vectors, (views, 4, 3)), rows, bins)
    return _cone_about(geometry_of(setup, views, bins), setup, rows)


def sorted_cone_geometry(setup: Setup, views: int, rows: int, bins: int) -> ConeGeometry:
    """Of a set-up without vectors, with its views in `view_order`."""
    check_cone_shape((views, rows, bins), "the scan")
    fan = geometry_of(setup, views, bins).reordered(view_order(setup, views))
    return _cone_about(fan, setup, rows)


def _cone_about(fan: Geometry, setup: Setup, rows: int) -> ConeGeometry:
    """The circle or helix that the flags describe, whose central plane is `fan`."""
    tilt_deg = setup.detector_tilt if isinstance(setup.detector_tilt, float) else 0.0
    return ConeGeometry.of(
        fan, rows, setup.row_pitch, setup.center_row, tilt_deg, setup.feed or 0.0
    )


def look_like_radians(angles: Array) -> bool:
    """Whether, as degrees, they would span too little to be a scan."""
    return len(angles) > 1 and float(np.ptp(angles)) <= 4.02 * pi


def checked_angles_rad(angles: Array, radians: bool) -> Array:
    """A list of angles in radians, unless its numbers belie the unit that it is said to have."""
    if not (np.abs(angles) < _LARGEST).all():
        raise InputError("some view angles are not finite numbers; give them with --angles.")
    span = f"the angles run from {angles.min():g} to {angles.max():g}"
    if len(angles) > 1 and np.ptp(angles) == 0:
        raise InputError(f"{span}, so nothing turns; give the true ones with --angles or --arc.")
    if not radians:
        if look_like_radians(angles):
            raise InputError(f"{span}, which looks like radians; if so, add --radians.")
        return np.radians(angles)
    if 8 * pi < np.ptp(angles) < 725:
        step = np.median(np.diff(np.sort(angles)))
        if np.abs(step - _GOLDEN_STEPS_RAD).min() > 0.002:
            raise InputError(f"{span}, which looks like degrees; if so, leave out --radians.")
    return angles
