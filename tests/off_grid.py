"""A zoom's sharpness along z, from specks and slabs that other code scanned between its voxels."""

import numpy as np
from scipy.interpolate import CubicSpline

import lzoom_cli as lz
from tests import ellipsoids

PER_MM = np.array([0.2, 0.45])
_SCANNER = np.arange(72) * 5.0, (40, 48), 2.0, 150.0, 300.0
_FLAGS = {"geometry": "cone-flat", "arc": 360, "pitch": 2, "source_origin": 150}
_FLAGS |= {"source_detector": 300, "values": "line-integrals", "noise_sigma": 0.004}
_FLAGS |= dict.fromkeys(("keep_drift", "keep_outliers", "keep_rings"), True)
_BODY = (0.02, (0.0, 0.0, 0.0), (19.0, 17.0, 16.0), 0.0)
_CONTRAST, _SIDE_MM, _SPECK_MM, _RADIUS_MM = 0.004, 14, 0.4, 4.0


def along_z(voxel_mm, places):
    """The FWHM, and the TTF at `PER_MM`: each by `assess`, and by the things themselves."""
    plain = ellipsoids.pictures(*_SCANNER, [_BODY])
    plain += np.random.default_rng(0).normal(0, _FLAGS["noise_sigma"], plain.shape)
    box = {"roi_mm": (0, 0, 0, _SIDE_MM), "pixel_size": voxel_mm, "focus": "off"}

    def scan(integrals):
        return lz.import_scan(integrals, center=23.5, center_row=19.5, focus="off", **_FLAGS)

    found = lz.assess(scan(plain), contrast=_CONTRAST, lesion=(3, _CONTRAST), draws=2, **box)
    before = found.zoom.image.pixels
    axis_mm = (np.arange(len(before)) - (len(before) - 1) / 2) * voxel_mm

    def change(value, centre_mm, radii_mm, samples):
        added = ellipsoids.pictures(*_SCANNER, [(value, centre_mm, radii_mm, 0)], samples=samples)
        return lz.zoom(scan(plain + added), lam=found.zoom.lam, **box).image.pixels - before

    widths, rises = [], []
    for step in (np.arange(places) + 0.5) / places - 0.5:
        # With the integral of a ball two samples wide, as `assess` has it.
        centre_mm = np.array([0.7, -0.9, 1]) * (step + 0.1)
        speck = change(_CONTRAST * (2 / _SPECK_MM) ** 3, centre_mm, [_SPECK_MM / 2] * 3, 8)
        _, row, column = np.unravel_index(speck.argmax(), speck.shape)
        widths.append(_fwhm(axis_mm, speck[:, row, column]))
        # The ends of a lens are nearly flat about its axis.
        lens = change(_CONTRAST, (0, 0, step), (3 * _RADIUS_MM, 3 * _RADIUS_MM, _RADIUS_MM), 3)
        middle = abs(axis_mm) < 2.1
        profile = lens[:, middle][:, :, middle].mean(axis=(1, 2)) / _CONTRAST
        rises += zip(_RADIUS_MM - abs(axis_mm + step), profile, strict=True)
    fwhm = float(np.median(found.fwhm_z.pixels)), float(np.mean(widths))
    ttf = np.interp(PER_MM, found.ttf_z.per_mm, found.ttf_z.values)
    return fwhm, (ttf, _transfer(*np.transpose(sorted(rises))))


def _fwhm(places_mm, profile):
    fine_mm = np.linspace(places_mm[0], places_mm[-1], 2000)
    fine = CubicSpline(places_mm, profile)(fine_mm)
    return np.ptp(fine_mm[fine > fine.max() / 2])


def _transfer(depth_mm, values):
    """The spectrum of an edge's slope."""
    near = abs(depth_mm) < 3
    steps, at_mm = np.diff(values[near]), (depth_mm[near][1:] + depth_mm[near][:-1]) / 2
    return abs(np.exp(2j * np.pi * PER_MM[:, None] * at_mm) @ steps) / steps.sum()
