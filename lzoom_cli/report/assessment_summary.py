"""An assessment as JSON values and in words."""

from collections.abc import Iterator, Sequence
from math import floor, log10
from typing import Any

import numpy as np

from lzoom_cli.assessment.result import Assessment, Lesion
from lzoom_cli.assessment.sharpness import Curve
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.plain import plain

# An observer who knows where to look is wrong once in 400 paired trials at the first d', and once
# in 13 at the second.
_PLAIN, _DOUBTFUL = 4.0, 2.0
_FAITHFUL = 0.8


def summary(found: Assessment) -> dict[str, Any]:
    return {"facts": plain(facts(found)), "text": "\n".join(sentences(found))}


def facts(found: Assessment) -> dict[str, Any]:
    noise = found.noise.pixels
    depth = (
        {"fwhm_z_mm": _range(found.fwhm_z.pixels), "ttf_z": _falls(found.ttf_z)}
        if found.ttf_z
        else {}
    )
    keys = "diameter_mm", "contrast", "recovered", "d_prime"
    return {
        "units": found.shown.units,
        "noise": _range(noise) | {"rms": rms(noise)},
        "fwhm_mm": _range(found.fwhm.pixels),
        "contrast": found.contrast,
        "ttf": _falls(found.ttf),
        **depth,
        "lesions": [{key: getattr(lesion, key) for key in keys} for lesion in found.lesions],
        "mask": found.mask and vars(found.mask),
        "draws": found.draws,
        "caveats": list(found.caveats),
    }


def _range(values: Array) -> dict[str, float]:
    return dict(
        zip(("min", "median", "max"), np.quantile(values, [0, 0.5, 1]).tolist(), strict=True)
    )


def _falls(ttf: Curve) -> dict[str, float]:
    return {"f50_per_mm": ttf.falls_to(0.5), "f10_per_mm": ttf.falls_to(0.1)}


def amount(value: float, units: str) -> str:
    return f"{float(f'{value:.3g}'):g} {units}".rstrip()


def verdict(lesion: Lesion) -> str:
    return (
        "plain"
        if lesion.d_prime >= _PLAIN
        else "doubtful"
        if lesion.d_prime >= _DOUBTFUL
        else "lost"
    )


def sentences(found: Assessment) -> Iterator[str]:
    """What the image can and cannot show."""
    units, noise = found.shown.units, _range(found.noise.pixels)
    low, median, high = (amount(value, units) for value in noise.values())
    yield f"The noise's standard deviation is typically {median}, and from {low} to {high}."
    widths = f"{_width(found, found.fwhm)} wide"
    widths += f" and {_width(found, found.fwhm_z)} along z" if found.fwhm_z else ""
    yield f"A speck of {amount(found.contrast, units)} is typically blurred to {widths} (FWHM)."
    for contrast in dict.fromkeys(lesion.contrast for lesion in found.lesions):
        alike = sorted(
            (each for each in found.lesions if each.contrast == contrast),
            key=lambda each: each.diameter_mm,
        )
        yield f"At {amount(contrast, units)}, {_seen(alike)}."
    if mask := found.mask:
        digits = max(0, 1 - floor(log10(mask.standard_error or 1)))
        mean = f"{mask.mean:.{digits}f} {units}".rstrip()
        error = f"{mask.standard_error:.{digits}f}"
        yield f"The mask's mean is {mean}, with a standard error of {error}."
    yield from found.caveats


def _width(found: Assessment, widths: Any) -> str:
    median_mm = float(np.median(widths.pixels))
    return "over " * (median_mm > 0.99 * found.fwhm_limit_mm) + f"{median_mm:.2g} mm"


def _seen(lesions: Sequence[Lesion]) -> str:
    """Of one contrast, by rising size."""
    seen = [each for each in lesions if each.d_prime >= _PLAIN]
    others, parts = [each for each in lesions if each not in seen], []
    if seen:
        first = seen[0]
        dimmed = "only " * (first.recovered < _FAITHFUL)
        parts.append(
            f"a {first.diameter_mm:g} mm lesion stands out from the noise "
            f"(d' {first.d_prime:.1f}), with {dimmed}{first.recovered:.0%} of its contrast"
        )
    if others:
        last = others[-1]
        fate = "could be missed" if last.d_prime >= _DOUBTFUL else "cannot be told from noise"
        parts.append(
            f"a {last.diameter_mm:g} mm {'one' if seen else 'lesion'} {fate} "
            f"(d' {last.d_prime:.1f}), and keeps {last.recovered:.0%}"
            + " of its contrast"
            * (not seen)
        )
    return "; ".join(parts)
