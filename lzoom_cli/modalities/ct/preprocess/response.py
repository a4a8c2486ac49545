"""Each pixel's flat and dark, and the line integrals that follow from them."""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.modalities.ct.bounds import bound
from lzoom_cli.modalities.ct.preprocess.collimator import shadowed
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, FrameStack, as_single, row_bands
from lzoom_cli.modalities.ct.preprocess.fields import mean_field, mended_flat
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.modalities.ct.preprocess.open_beam import fit_open_beam
from lzoom_cli.modalities.ct.preprocess.reference import reference_row
from lzoom_cli.modalities.ct.preprocess.report import Reporter
from lzoom_cli.modalities.ct.preprocess.values import (
    Scale,
    cleaned,
    decided_scale,
    lines_of,
    open_beam,
)
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import Finding
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map

_FEW_VIEWS = 16


@dataclass(frozen=True, eq=False)
class Response:
    """As in `Calibration`: rows x bins in float32, the flat less the dark, and 0 where dead."""

    counts: bool
    flat: Array
    dark: Array
    air: Array | None = None
    """Where the flat is fitted to the air: the pixels that see it in a good part of the views."""
    ceiling: float | None = None
    shadow: Array | None = None
    """The pixels that have no flat because the beam does not reach them."""

    def line_integrals(self, values: Array, rows: slice | Array = slice(None)) -> Array:
        """Of [views x] rows x bins, in float32. NaN where a ray says nothing."""
        data, flat = as_single(values), self.flat[rows]
        if self.counts:
            with np.errstate(all="ignore"):
                data -= self.dark[rows]
                np.log(np.divide(flat, data, out=data), out=data)
        np.copyto(data, np.nan, where=np.isinf(data) | (flat == 0))
        if self.ceiling is not None:
            bound(data, values >= self.ceiling)
        return data

    def unlit(self, values: Array) -> Array:
        """Which of [views x] rows x bins fell on a working pixel, and counted no photon."""
        return (values <= self.dark if self.counts else values == np.inf) & (self.flat > 0)


def measure_response(
    exposures: Exposures,
    sample: Array,
    setup: Setup,
    reporter: Reporter,
    central_row: int,
    scale: Scale | None,
) -> tuple[Response, int]:
    """The detector's response, and the reference row. `sample` holds some of the views.

    The sample decides what the numbers are, unless their `scale` has been decided already.
    """
    flat, dark = _fields(exposures, sample, bool(setup.keep_outliers), reporter)
    reference = reference_row(
        lambda row: normalised(sample[:, row], flat[row], dark[row]), len(flat), central_row
    )
    if scale is None:
        raw = cleaned(sample[:, reference])
        scale = decided_scale(setup.values, raw, lines_of(sample), exposures.has_fields)
    air, shadow = None, np.zeros(flat.shape, bool)
    if scale.counts and not setup.keep_dead_bins:
        shadow = shadowed(sample, dark)
    if scale.counts and exposures.flat is None:
        flat, air = _open_beam(sample, np.where(shadow, np.nan, dark), reporter)
    if shadow.any():
        size = f"{shadow.mean():.0%} of the detector{reporter.where}, at its borders, is never lit"
        remedy = "it gets no weight; `lzoom import --keep-dead-bins` uses it"
        reporter.found(Finding("collimator", size, remedy).noted())
    if scale.ceiling is not None:
        reporter.found(
            _saturation(sample, flat + dark, scale.ceiling, exposures.flat is None).warned()
        )
    usable = (flat > 0) & np.isfinite(flat + dark) & ~shadow
    flat, dark = np.where(usable, flat, 0), np.where(usable, dark, 0)
    return Response(scale.counts, flat, dark, air, scale.ceiling, shadow), reference


def with_open_beam(exposures: Exposures, setup: Setup) -> tuple[Exposures, Setup]:
    """For a scan without a flat: with what its numbers are and, for counts, a flat from its air."""
    views, rows, _ = exposures.views.shape
    sample = exposures.views.take(spread_out(views, _FEW_VIEWS))
    response = measure_response(exposures, sample, setup, Reporter(), rows // 2, None)[0]
    if not response.counts:
        return exposures, replace(setup, values=Values.LINE_INTEGRALS)
    flat = np.where(response.flat > 0, response.flat + response.dark, np.nan)
    return replace(exposures, flat=FrameStack.of(flat[None])), setup


def normalised(values: Array, flat: Array, dark: Array) -> Array:
    """The share of the open beam, with NaN for none. `flat` is less the dark."""
    with np.errstate(all="ignore"):
        return cleaned((cleaned(values) - dark) / flat)


def row_fields(exposures: Exposures, index: int) -> tuple[Array, Array]:
    """A row's flat less its dark, or 1 without one, and its dark: plain means for each bin."""
    row, shape = exposures.row(index), (1, exposures.views.shape[2])
    dark = mean_field(row.dark or 0.0, shape)[0][0]
    flat = np.ones_like(dark) if row.flat is None else mean_field(row.flat, shape)[0][0] - dark
    return flat, dark


def _fields(
    exposures: Exposures, sample: Array, keep_outliers: bool, reporter: Reporter
) -> tuple[Array, Array]:
    """The flat less the dark, or 1 without one, and the dark."""
    shape, signal = sample.shape[1:], None
    if not keep_outliers:
        some = cleaned(sample[:, :: max(1, shape[0] // 16)])
        signal = float(np.nanmedian(some)) if np.isfinite(some).any() else 0.0
    dark, left_out = mean_field(exposures.dark or 0.0, shape, signal)
    _report(left_out, "dark", reporter)
    if exposures.flat is None:
        return np.ones(shape, np.float32), dark
    flat, left_out = mean_field(exposures.flat, shape, signal)
    flat -= dark
    if isinstance(exposures.flat, FrameStack) and not keep_outliers:

        def mend(rows: slice) -> Array:
            return mended_flat(flat[rows], cleaned(sample[:, rows]) - dark[rows])

        mended = np.concatenate(parallel_map(mend, row_bands(sample.shape)), dtype=np.float32)
        left_out += int(np.count_nonzero(np.abs(mended - flat) > 0))
        flat = mended
    _report(left_out, "flat", reporter)
    return flat, dark


def _report(count: int, kind: str, reporter: Reporter) -> None:
    if count:
        reporter.warn(
            f"{kind} outliers",
            f"{count} readings of the {kind} field{reporter.where} are outliers (zingers) and are "
            "left out; `lzoom import --keep-outliers` keeps them.",
        )


def _saturation(sample: Array, flat: Array, ceiling: float, is_guessed: bool) -> Finding:
    share = np.mean(sample[:, :: max(1, sample.shape[1] // 16)] >= ceiling)
    size = f"{share:.0%} of the readings are at the detector's limit, {ceiling:g}"
    remedy = "they serve only as bounds"
    if is_guessed or np.mean(np.isclose(flat, ceiling, rtol=1e-3)) > 0.5:
        remedy += (
            ", but may hide the open beam, so values may read low; `lzoom import --flat` sets it, "
            "as from a shorter exposure"
        )
    return Finding("saturation", size, remedy)


def _open_beam(sample: Array, dark: Array, reporter: Reporter) -> tuple[Array, Array | None]:
    """The counts without an object, and the pixels that see air if a surface fits them."""
    rows = spread_out(len(dark), 16)
    counts = (cleaned(sample[:, rows]) - dark[rows]).reshape(-1, dark.shape[1])
    level, is_seen = open_beam(counts) if np.isfinite(counts).any() else (1.0, False)
    flat, air = np.full(dark.shape, level, np.float32), None
    if is_seen and level > 0 and (beam := fit_open_beam(sample, dark, level)):
        flat, air = beam.counts, beam.air
        span = " to ".join(dict.fromkeys(f"{each:.5g}" for each in (flat.min(), flat.max())))
        source = f"fitted to the air beside the object ({span})"
    elif is_seen:
        source = f"taken from those at the detector's end ({level:.6g})"
    else:
        source = f"taken from those brightest, as neither end shows air ({level:.6g})"
    reporter.warn(
        "flat",
        f"the values are counts without a flat field, so the open beam is {source}; "
        "`lzoom import --flat` sets it.",
    )
    return flat, air
