"""What becomes of the noise and the lesions as the dose falls."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import log
from pathlib import Path
from typing import Any

from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from lzoom_cli.assessment.result import LOST, PLAIN, Assessment, Dose, Showing
from lzoom_cli.report.amounts import amount
from lzoom_cli.report.panels import INK, MUTED, RULE, figure, printable

_IMAGES = {"zoom": "the zoom", "fbp": "FBP"}
_STYLES = {"zoom": "o-", "fbp": "s--"}
_COLOURS = "#ffb84d", "#6cb6ff", "#7ee0a3", "#ff7b72", "#d2a8ff", "#b8a77a"


def series(doses: Sequence[Dose]) -> dict[str, list[Showing]]:
    """For each kind of image that there is, from the highest dose down."""
    each = {image: [getattr(dose, image) for dose in doses] for image in _IMAGES}
    return {image: showings for image, showings in each.items() if showings and showings[0]}


def lost_below(doses: Sequence[Dose], number: int) -> dict[str, float | None]:
    """The share of the dose at which a lesion's d' falls to `LOST`, between those that were tried.

    It is the highest of them if the lesion is lost there already, and None if it never is.
    """
    return {
        image: _crossing(
            [dose.fraction for dose in doses], [each.lesions[number].d_prime for each in showings]
        )
        for image, showings in series(doses).items()
    }


def _crossing(fractions: Sequence[float], d_primes: Sequence[float]) -> float | None:
    if d_primes[0] < LOST:
        return fractions[0]
    for (high, seen), (low, lost) in pairwise(zip(fractions, d_primes, strict=True)):
        if lost < LOST:
            return high * (low / high) ** (log(seen / LOST) / log(seen / max(lost, 1e-9)))
    return None


def facts(doses: Sequence[Dose]) -> list[dict[str, Any]]:
    def of(showing: Showing) -> dict[str, Any]:
        return {"noise": showing.noise, "lesions": [each.facts for each in showing.lesions]}

    return [
        {
            "dose_fraction": dose.fraction,
            "lambda": dose.lam,
            **of(dose.zoom),
            "fbp": dose.fbp and of(dose.fbp),
        }
        for dose in doses
    ]


def sentences(found: Assessment) -> Iterator[str]:
    doses = found.doses
    for number, lesion in enumerate(found.lesions if doses else ()):
        fates = list[str]()
        for image, fraction in lost_below(doses, number).items():
            first, *_, last = 2 * [each.lesions[number] for each in series(doses)[image]]
            if fraction is None:
                is_sure = last.d_prime_interval[0] >= LOST
                fate = (
                    f"{'not' if is_sure else 'probably not'} lost at {_share(doses[-1].fraction)}"
                )
            elif first.d_prime < LOST:
                is_sure = first.d_prime_interval[1] < LOST
                fate = f"{'' if is_sure else 'probably '}lost even at {_share(fraction)}"
            else:
                fate = f"lost below about {_share(fraction)}"
            fates.append(f"in {_IMAGES[image]}, {fate}" + " of the dose" * (not fates))
        contrast = amount(lesion.contrast, found.shown.units)
        yield f"The {lesion.diameter_mm:g} mm lesion of {contrast} is, {'; '.join(fates)}."


def _share(fraction: float) -> str:
    return f"{float(f'{100 * fraction:.2g}'):g}%"


def doses_figure(path: Path, found: Assessment) -> None:
    units, shares = printable(found.shown.units), [100 * dose.fraction for dose in found.doses]
    with figure(path, 12, 4.4) as drawing:
        drawing.set_layout_engine("constrained")
        panels = noise, recovered, detected = drawing.subplots(1, 3)
        for image, showings in series(found.doses).items():
            style = _STYLES[image]
            noise.plot(shares, [each.noise for each in showings], style, color=INK)
            for number, lesions in enumerate(zip(*(s.lesions for s in showings), strict=True)):
                colour = _COLOURS[number % len(_COLOURS)]
                recovered.plot(shares, [100 * x.recovered for x in lesions], style, color=colour)
                detected.plot(shares, [each.d_prime for each in lesions], style, color=colour)
                ends = zip(*(each.d_prime_interval for each in lesions), strict=True)
                detected.vlines(shares, *ends, color=colour, lw=1)
        for level, word in (PLAIN, "plain"), (LOST, "lost"):
            detected.axhline(level, color=MUTED, lw=0.8, ls=":")
            detected.text(1.01, level, word, color=MUTED, transform=detected.get_yaxis_transform())
        noise.set(title=f"RMS noise, {units}".rstrip(", "), ylim=(0, None))
        recovered.set(title="Recovered contrast, %", ylim=(0, max(105, recovered.get_ylim()[1])))
        d_primes = [each.d_prime for dose in found.doses for each in dose.zoom.lesions]
        detected.set(title="d', with its 95% interval", yscale="log")
        detected.set_ylim(bottom=max(detected.get_ylim()[0], min(LOST, *d_primes) / 3, 1e-3))
        detected.yaxis.set_major_locator(LogLocator(subs=(1, 2, 4)))
        detected.yaxis.set_major_formatter("{x:g}")
        for axes in panels:
            axes.set(xscale="log", xlabel="Dose, %")
            axes.minorticks_off()
            axes.set_xticks(shares, [f"{share:g}" for share in shares])
            axes.grid(color=RULE, lw=0.5)
        drawing.legend(handles=[*_keys(found)], loc="outside lower center", ncols=4, frameon=False)


def _keys(found: Assessment) -> Iterator[Line2D]:
    for image in series(found.doses):
        marker, line, name = _STYLES[image][0], _STYLES[image][1:], _IMAGES[image]
        yield Line2D([], [], marker=marker, ls=line, color=INK, label=name.removeprefix("the "))
    for number, lesion in enumerate(found.lesions):
        name = f"{lesion.diameter_mm:g} mm, {amount(lesion.contrast, found.shown.units)}"
        yield Line2D([], [], color=_COLOURS[number % len(_COLOURS)], lw=3, label=printable(name))
