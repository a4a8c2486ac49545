"""Each pixel's own gain, which draws a ring: what stays fixed on the detector as the sample turns.

A pixel's residual is what its neighbours do not predict. The sample's differs from one arc of the
views to the next, and the detector's does not. A wire or a tube on the axis stays fixed too, but
then on both sides of the axis alike.
"""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.modalities.ct.gaps import without_holes_in_views
from lzoom_cli.modalities.ct.preprocess import marks
from lzoom_cli.modalities.ct.preprocess.exposures import row_bands
from lzoom_cli.modalities.ct.preprocess.filters import (
    blur,
    median_of_few,
    robust_sigma,
    running_median,
)
from lzoom_cli.modalities.ct.preprocess.report import Reporter
from lzoom_cli.model.errors import Finding
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.threads import parallel_map

_ARCS, _FEWEST_ARCS, _ARC_VALUES = 24, 8, 2**23
_FEWEST_BINS = 32
_SCALES, _FINE = (0.8, 1.6, 3.2, 6.4), 2
"""In bins: the blurs whose differences are the residual's bands. The first few are fine."""
_LOCAL_BINS = 24
_SURE, _USUAL = 6.0, 2.5
"""In standard deviations."""
_WHOLE_OVER_FINEST = 2.5
"""White noise over its finest band."""
_NEGLIGIBLE, _VISIBLE = 1e-5, 0.01
"""As shares of the line integrals' range."""


def arcs_of(views: int, pixels: int) -> int:
    """Into how many to part the views. More show the sample's share better, but take memory."""
    return min(views, int(np.clip(_ARC_VALUES // pixels, _FEWEST_ARCS, _ARCS)))


@dataclass(frozen=True, eq=False)
class Rings:
    """Both are rows x bins, and are what a pixel adds to every line integral."""

    offsets: Array
    kept: Array
    """Thin marks that may as well be a wire or a tube on the axis, and are not in `offsets`."""

    def report(self, reporter: Reporter) -> None:
        if self.offsets.any():
            size = (
                f"the pixels' own gains{reporter.where} add {rms(self.offsets):.2g} RMS to the "
                f"line integrals, and up to {np.abs(self.offsets).max():.2g}"
            )
            remedy = "they are evened out; `lzoom import --keep-rings` leaves them"
            reporter.found(Finding("rings", size, remedy).noted())
        if self.kept.any():
            reporter.note(
                "wire",
                f"a thin mark{reporter.where} stays on bin {np.abs(self.kept).max(0).argmax()} as "
                "the sample turns. A wire or tube on the axis cannot be told from a ring artefact, "
                "so it is kept; `lzoom import --stripes` removes it.",
            )


def find_rings(means: Array, axis_bins: Array, keeps_wires: bool = True) -> Rings:
    """From the mean line integrals of arcs x rows x bins, with NaN for none.

    `axis_bins` is where the axis crosses each row.
    """
    known = np.isfinite(means)
    arcs, works = known.any(axis=(1, 2)), np.asarray(known.any(axis=0))
    offsets, kept = np.zeros((2, *works.shape), np.float32)
    if not arcs.any() or means.shape[2] < 3:
        return Rings(offsets, kept)
    means = without_holes_in_views(means[arcs], known[arcs])
    if len(means) >= _FEWEST_ARCS and means.shape[2] >= _FEWEST_BINS:
        offsets, kept = _told_apart(means, works, axis_bins)
    if not keeps_wires:
        offsets, kept = offsets + marks.stripes(means - offsets), 0 * kept
    return Rings((offsets * works).astype(np.float32), kept * works)


def _told_apart(means: Array, works: Array, axis_bins: Array) -> tuple[Array, Array]:
    span = float(np.ptp(means)) or 1.0
    floor = _NEGLIGIBLE * span
    lasting, errors = _bands(means, _SCALES[:_FINE], floor)
    noisy = works & (errors[0] > 2 * floor)  # Exact or clipped air shows no gains.
    chance = 1.2 + 4 / max(1, noisy.sum()) ** 0.5
    is_uneven = robust_sigma((lasting / errors)[:, noisy]) > chance
    usual = robust_sigma(lasting[0, noisy]) * is_uneven
    least = _WHOLE_OVER_FINEST * np.maximum(_SURE * errors[0], _USUAL * usual)
    offsets = marks.spots(means, least / (2 if is_uneven else 1), axis_bins)
    offsets += marks.lines(means - offsets, least, axis_bins)
    if is_uneven:
        lasting, errors = _bands(means - offsets, _SCALES, floor)
        offsets += _uneven(lasting, errors, noisy, axis_bins)
    return offsets, marks.twins(means - offsets, np.maximum(least, _VISIBLE * span), axis_bins)


def _uneven(lasting: Array, errors: Array, noisy: Array, axis_bins: Array) -> Array:
    """The gains of a detector whose pixels all differ a little, by a Wiener filter in each band.

    What is larger than is usual for them is the sample's, the sooner if both sides show it.
    """
    finest = np.abs(lasting[0])
    local = running_median(finest, _LOCAL_BINS, "reflect") / (np.median(finest[noisy]) or np.inf)
    offsets, typical = np.zeros_like(finest), np.inf
    for scale, band, error in zip(_SCALES, lasting, errors, strict=True):
        variance = robust_sigma(band[noisy]) ** 2 - np.median(error[noisy]) ** 2
        typical, is_fine = min(max(variance, 0) ** 0.5, 1.5 * typical), scale in _SCALES[:_FINE]
        odd = (band - marks.mirrored(band, axis_bins))[noisy] / 2**0.5
        if not is_fine and np.isfinite(odd).any():  # The sample fills these, but evenly.
            typical = min(typical, robust_sigma(odd[np.isfinite(odd)]))
        usual, size = typical * np.maximum(local, 1), np.sqrt(blur(band**2, max(1.2, scale)))
        shared = np.fmin(size, 2 * marks.mirrored(size, axis_bins))
        excess = np.maximum(shared**2 - (_USUAL * usual) ** 2, size**2 - (_SURE * usual) ** 2)
        # In a fine band much of the error is noise, which it does no harm to remove.
        doubt = np.maximum(excess, 0) + error**2 / (2 if is_fine else 1)
        offsets += band * usual**2 / (usual**2 + doubt)
    return offsets


def _bands(means: Array, scales: tuple[float, ...], floor: float) -> Array:
    """2 x scales x rows x bins: what the arcs share of their residuals, and its standard error."""

    def of_rows(rows: slice) -> Array:
        finer, found = means[:, rows], []
        for scale in scales:
            once = blur(means[:, rows], scale)
            smooth = 2 * once - blur(once, scale)  # Unlike one blur, it leaves a cubic as it is.
            residuals, finer = finer - smooth, smooth
            middle = median_of_few(residuals)
            spread = 1.4826 * median_of_few(np.abs(residuals - middle))
            spread = np.sqrt(blur(spread**2, 1 + 2 * scale))
            usual = np.clip(residuals, middle - _USUAL * spread, middle + _USUAL * spread)
            found.append([usual.mean(axis=0), 1.1 * spread / len(means) ** 0.5 + floor])
        return np.swapaxes(found, 0, 1)

    return np.concatenate(parallel_map(of_rows, row_bands(means.shape)), axis=2)
