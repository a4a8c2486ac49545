"""A scan whose detector cuts off the object, against the object itself."""

import numpy as np

import lzoom_cli as lz
from lzoom_cli.util.arrays import rms

DISCS = [(0.02, 6, -4, 70), (0.01, -12, 9, 8), (-0.01, 15, 14, 5), (0.02, 52, -20, 7)]


def test_the_field_of_a_truncated_scan_holds_its_detail_without_a_bright_rim():
    angles, offsets = np.radians(np.arange(120) * 1.5)[:, None], np.arange(81) - 40.0
    sinogram = sum(
        2
        * mu
        * np.sqrt(np.maximum(r**2 - (offsets - x * np.cos(angles) - y * np.sin(angles)) ** 2, 0))
        for mu, x, y, r in DISCS
    )
    sinogram += np.random.default_rng(0).normal(0, 0.01, sinogram.shape)
    flags = {"center": 40, "values": "line-integrals", "noise_sigma": 0.01, "keep_drift": True}
    scan = lz.import_scan(sinogram, geometry="parallel", arc=180, pitch=1, **flags)
    found = lz.reconstruct(scan)
    ys, xs = -offsets[:, None], offsets
    error = found.image.pixels - sum(mu * (np.hypot(xs - x, ys - y) < r) for mu, x, y, r in DISCS)
    radii = np.hypot(xs, ys)
    inner, rim = error[radii < 32], error[(radii > 36) & (radii < 41)]
    assert abs(inner.mean()) < 0.002
    assert rms(inner - inner.mean()) < 0.001
    assert abs(rim.mean() - inner.mean()) < 0.002
    assert found.converged and found.iterations < 60
