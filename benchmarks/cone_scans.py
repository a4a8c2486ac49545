"""The cone-beam benchmarks' body of ellipsoids, and its large scans."""

import numba
import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation

import lzoom_cli as lz
from benchmarks.cases import OUT
from lzoom_cli.io.scan_file import write_scan
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Plane
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.util.threads import parallel_map
from tests import ellipsoids

ORIGIN_MM, DETECTOR_MM, FIELD_MM, PHOTONS = 1000.0, 1500.0, 256.0, 2e4
BODY = [
    (0.020, (2.0, -3.0, 0.0), (112.0, 96.0, 104.0), 0.3),
    (0.015, (44.0, 24.0, 28.0), (28.0, 16.0, 20.0), -0.8),
    (-0.012, (-40.0, -28.0, -24.0), (20.0, 32.0, 16.0), 0.2),
    (0.020, (-20.0, 40.0, -36.0), (10.0, 10.0, 10.0), 0.0),
    (0.030, (26.0, 20.0, 20.0), (1.0, 1.0, 1.0), 0.0),
    (0.010, (36.0, 8.0, 12.0), (5.0, 0.6, 4.0), 0.5),
]
FIRST = Grid((256,) * 3, (1.0,) * 3)
DETECTOR_WIDTH_MM = 384.0
BOX = Box.of(144, 96, 92, 32, 32, 32)


def circle(views, side, pitch_mm):
    angles = np.arange(views) * 2 * np.pi / views
    fan = Geometry(Beam.FAN_FLAT, angles, side, pitch_mm, (side - 1) / 2, ORIGIN_MM, DETECTOR_MM)
    return ConeGeometry.of(fan, side)


def analytic(geometry, solid, views=slice(None), samples=1):
    fan = geometry.fan
    scanner = geometry.shape[1:], fan.pitch_mm, ORIGIN_MM, DETECTOR_MM, solid

    def picture(degrees):
        return ellipsoids.pictures([degrees], *scanner, samples=samples)[0].astype(np.float32)

    return np.array(parallel_map(picture, np.degrees(fan.angles_rad[views])))


def quick_picture(angle_rad, side, pitch_mm, solid=BODY):
    """One ray a pixel. In each ellipsoid's own frame, a ray is linear in its pixel's place."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    ahead, places = np.array([-sin, cos, 0]), (np.arange(side) - (side - 1) / 2) * pitch_mm
    steps, picture = [DETECTOR_MM * ahead, (cos, sin, 0), (0, 0, -1)], np.zeros((side, side))
    for value, centre, axes, turn in solid:
        to_unit = Rotation.from_euler("z", turn).as_matrix() / axes
        _add_chords(
            value, (-ORIGIN_MM * ahead - centre) @ to_unit, steps @ to_unit, places, picture
        )
    return (picture * np.sqrt(DETECTOR_MM**2 + places**2 + places[:, None] ** 2)).astype("f4")


@numba.njit(nogil=True, fastmath=True)
def _add_chords(value, source, steps, places, picture):
    (x, y, z), outside = source, source @ source - 1
    for row, v in enumerate(places):
        for column, u in enumerate(places):
            dx = steps[0, 0] + u * steps[1, 0] + v * steps[2, 0]
            dy = steps[0, 1] + u * steps[1, 1] + v * steps[2, 1]
            dz = steps[0, 2] + u * steps[1, 2] + v * steps[2, 2]
            a, b = dx * dx + dy * dy + dz * dz, dx * x + dy * y + dz * z
            picture[row, column] += 2 * value * np.sqrt(max(b * b - a * outside, 0.0)) / a


def noisy(mean, seed):
    noise = np.random.default_rng(seed).standard_normal(mean.shape, np.float32)
    return np.rint(np.maximum(mean + np.sqrt(mean) * noise, 0)).astype(np.uint16)


class Counts:
    """Noisy pictures of the body, made as they are written."""

    def __init__(self, side, views, pitch_mm, photons):
        self.geometry, self._photons = circle(views, side, pitch_mm), photons
        self.shape = self.geometry.shape

    def __getitem__(self, views):
        fan = self.geometry.fan

        def picture(view):
            exact = quick_picture(fan.angles_rad[view], fan.bins, fan.pitch_mm)
            return noisy(self._photons * np.exp(-exact), view)

        pictures = parallel_map(picture, range(fan.views)[views])
        return np.array(pictures, np.uint16).reshape(-1, *self.shape[1:])


def large_scan(side, views=720, pitch_mm=0.375, photons=PHOTONS):
    path = OUT / f"cone-{views}x{side}.h5"
    if not path.exists():
        OUT.mkdir(exist_ok=True)
        counts = Counts(side, views, pitch_mm, photons)
        projections = Projections(counts, Calibration.uniform(counts.shape, True, photons))
        plane = Plane(counts.geometry.field_grid())
        part = Part(Cone(counts.geometry), projections, plane, Units.of_ct(0.02))
        write_scan(draft := path.with_suffix(".raw.h5"), [plane], [part], {})
        lz.import_scan(draft, output=path, pitch=pitch_mm)  # It stores the focus.
        draft.unlink()
    return path


def png_folder(is_spoiled, side=2048, views=226):
    """Like a laboratory's: with hardening, scatter, warm pixels and saturated air, if spoiled."""
    folder = OUT / f"png-{views}x{side}-{'spoiled' if is_spoiled else 'clean'}"
    rng, shape = np.random.default_rng(0), (side, side)
    gains = 1 + (rng.random(shape) < 0.002) * rng.uniform(0.05, 0.5, shape)

    def write(view):
        exact = quick_picture(view * 2 * np.pi / views, side, DETECTOR_WIDTH_MM / side)
        mean, ceiling, step = np.exp(-exact), 65535, max(1, side // 64)
        if is_spoiled:
            mean = (np.exp(-1.3 * exact) + np.exp(-0.7 * exact)) / 2
            stopped = ndimage.gaussian_filter(1 - mean[::step, ::step], 10)
            scatter = 0.03 * np.repeat(np.repeat(stopped, step, axis=0), step, axis=1)
            mean = (mean + scatter[:side, :side]) * gains.astype(np.float32)
            ceiling = int(0.95 * PHOTONS)
        counts = np.minimum(noisy(PHOTONS * mean, view), ceiling)
        Image.fromarray(counts).save(folder / f"{view:04}.png", compress_level=1)

    if not folder.exists():
        folder.mkdir(parents=True)
        parallel_map(write, range(views))
    return folder
