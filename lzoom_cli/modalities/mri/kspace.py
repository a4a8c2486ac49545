"""From one slice's raw k-space to an acquisition and a likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import fft

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.mri.acquisition import Mri
from lzoom_cli.modalities.mri.coils import estimate
from lzoom_cli.modalities.mri.sense import in_band
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.limits import check_image_shape, check_sinogram_shape
from lzoom_cli.util.arrays import Array, rms

MOST_COILS = 128
FEWEST_CALIBRATION_LINES = 8
_MOST_CALIBRATION = 32
# Estimated maps are no better than this, so cleaner data must not be trusted further.
_BEST_SNR = 1000.0


def check_kspace_shape(coils: int, lines: int, samples: int) -> None:
    if not 1 <= coils <= MOST_COILS:
        raise InputError(f"the scan has {coils} coils; lzoom takes 1 to {MOST_COILS}.")
    check_image_shape((lines, samples), "the k-space matrix")
    check_sinogram_shape((lines, samples * coils), "the k-space, at one bin a sample and coil,")


@dataclass(frozen=True, eq=False)
class KSpace:
    """Coils x lines x samples, zero where not measured, with frequency 0 at index `n // 2`.

    It is the unitary, centred DFT of each coil's image on `field`.
    """

    values: Array
    field: Grid
    sigma: float | None = None
    """The noise of a sample's real part, and of its imaginary part. None has it estimated."""
    averages: Array | None = None
    """How many readings each line is the mean of."""
    calibration: Array | None = None
    """Like `values`, if the coil maps are to come from other lines."""

    def noise_sigma(self) -> float:
        """An estimate is from the outer readout, in the weakest virtual coil."""
        if self.sigma:
            return self.sigma
        lines, samples = _measured(self.values)
        distance = np.abs(samples - self.values.shape[2] // 2)
        outer = self.values[:, lines][:, :, samples[distance >= 0.7 * distance.max()]]
        if self.averages is not None:
            outer = outer * np.sqrt(self.averages[lines, None])
        outer = outer.reshape(len(outer), -1)[outer.any(axis=(1, 2))]
        variances = np.linalg.eigvalsh(outer @ outer.conj().T) / (2 * outer.shape[1])
        # The least of several sample variances falls short, by Marchenko and Pastur's factor.
        shortfall = 1 - min(0.5, ((len(outer) - 1) / outer.shape[1]) ** 0.5)
        floor = rms(self.values) * len(self.values) ** 0.5 / _BEST_SNR
        return max(float(np.sqrt(max(variances[0], 0))) / shortfall, floor)


def prepare(kspace: KSpace, columns: int | None = None) -> tuple[Mri, Gaussian]:
    """`columns` keeps the middle of an oversampled readout's field."""
    if not np.isfinite(kspace.values).all():
        raise InputError("its k-space holds NaN or infinite values; set those lines to zero.")
    lines, samples = _measured(kspace.values)
    sigma, (_, rows, width) = kspace.noise_sigma(), kspace.field.shape
    kept = Box.of(width // 2 - (columns or width) // 2, 0, columns or width, rows)
    field = replace(kspace.field.crop(kept), center_mm=kspace.field.center_mm)

    def in_columns(values: Array) -> Array:
        return centred(fft.ifft, values)[..., kept.slices[2]]

    cycles = np.arange(kept.width) - kept.width // 2
    first, last = (samples[[0, -1]] + [-0.5, 0.5] - width // 2) * kept.width / width
    readout = cycles[(cycles >= first) & (cycles <= last)]
    source = kspace.values if kspace.calibration is None else kspace.calibration
    middle = centred(fft.fft, in_columns(source[:, _calibration_lines(source)]))
    usable = in_band(cycles, min(_MOST_CALIBRATION, 2 * min(-readout[0], readout[-1]) + 1))
    coils = estimate(field, middle[..., usable], sigma)

    data = in_columns(kspace.values[:, lines]).transpose(1, 2, 0).reshape(len(lines), 1, -1)
    averages = np.ones(rows) if kspace.averages is None else kspace.averages
    weights = np.broadcast_to(averages[lines, None, None] / sigma**2, data.shape)
    return Mri(coils, lines - rows // 2, readout), Gaussian(data, weights)


def centred(transform: Callable[..., Array], values: Array) -> Array:
    """A unitary transform along the last axis, both origins at index `n // 2`."""
    return fft.fftshift(transform(fft.ifftshift(values, -1), norm="ortho"), -1)


def _measured(values: Array) -> tuple[Array, Array]:
    """The indices of the lines, and of the samples along them, that were measured."""
    seen = np.asarray(values.any(axis=0))
    lines, samples = np.flatnonzero(seen.any(axis=1)), np.flatnonzero(seen.any(axis=0))
    if not len(lines):
        raise InputError("its k-space is zero everywhere; check the file, or leave the slice out.")
    samples = np.arange(samples[0], samples[-1] + 1)
    # Quantised data has a stray zero, but not one sample in ten.
    if seen[np.ix_(lines, samples)].mean() < 0.9:
        raise InputError(
            "its k-space is not sampled in whole readout lines, as a 2D Cartesian scan is; check "
            "which axis is the readout (`lzoom import --transpose`, or --axes)."
        )
    if not samples[0] < values.shape[2] // 2 < samples[-1]:
        raise InputError("its readout misses the middle of k-space; centre the echo.")
    return lines, samples


def _calibration_lines(values: Array) -> slice:
    """The measured lines about frequency 0, as many on each side as `estimate` expects."""
    seen, middle = np.asarray(values.any(axis=(0, 2))), values.shape[1] // 2
    for count in range(min(_MOST_CALIBRATION, len(seen)), FEWEST_CALIBRATION_LINES - 1, -1):
        lines = slice(middle - count // 2, middle - count // 2 + count)
        if seen[lines].all():
            return lines
    raise InputError(
        f"the middle of its k-space has fewer than {FEWEST_CALIBRATION_LINES} neighbouring lines, "
        "too few to estimate the coil maps; include the calibration lines."
    )
