"""An assessment as JSON values and in words."""

from collections.abc import Iterator, Sequence
from math import floor, log10
from typing import Any

import numpy as np

from lzoom_cli.assessment.result import Assessment, Lesion
from lzoom_cli.assessment.sharpness import Curve
from lzoom_cli.report import doses, measurements
from lzoom_cli.report.amounts import amount, within
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.plain import plain

_FAITHFUL = 0.8
_FATES = {
    "doubtful": "could be missed",
    "lost": "cannot be told from noise",
    "undecided": "is undecided",
}


def summary(found: Assessment) -> dict[str, Any]:
    return {"facts": plain(facts(found)), "text": "\n".join(sentences(found))}


def facts(found: Assessment) -> dict[str, Any]:
    noise = found.noise.pixels
    depth = (
        {"fwhm_z_mm": _range(found.fwhm_z.pixels), "ttf_z": _falls(found.ttf_z)}
        if found.ttf_z
        else {}
    )
    lesions = [lesion.facts for lesion in found.lesions]
    for number, lesion in enumerate(lesions if found.doses else ()):
        lesion["lost_below_dose"] = doses.lost_below(found.doses, number)
    return {
        "units": found.shown.units,
        "noise": _range(noise) | {"rms": rms(noise)},
        "fwhm_mm": _range(found.fwhm.pixels),
        "contrast": found.contrast,
        "ttf": _falls(found.ttf),
        **depth,
        "lesions": lesions,
        "doses": doses.facts(found.doses),
        "measurements": [measurements.facts(each) for each in found.measurements],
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
    yield from doses.sentences(found)
    yield from measurements.sentences(found.measurements)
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
    """Of one contrast, by rising size: the smallest that is plain, and the largest that is not."""
    seen = [each for each in lesions if each.verdict == "plain"]
    others, parts = [each for each in lesions if each not in seen], []
    if seen:
        first = seen[0]
        dimmed = "only " * (first.recovered < _FAITHFUL)
        parts.append(
            f"a {first.diameter_mm:g} mm lesion stands out from the noise, at {_d_prime(first)}, "
            f"with {dimmed}{first.recovered:.0%} of its contrast"
        )
    if others:
        last = others[-1]
        parts.append(
            f"a {last.diameter_mm:g} mm {'one' if seen else 'lesion'} {_FATES[last.verdict]}, at "
            f"{_d_prime(last)}, and keeps {last.recovered:.0%}{'' if seen else ' of its contrast'}"
        )
    return "; ".join(parts)


def _d_prime(lesion: Lesion) -> str:
    return f"d' {within(lesion.d_prime, lesion.d_prime_interval)}"
