"""The same lesions in the same box, at other shares of the dose."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from lzoom_cli.assessment.result import Dose
from lzoom_cli.model.errors import muted
from lzoom_cli.model.grid import Shape
from lzoom_cli.model.image import Image
from lzoom_cli.model.scan import Scan
from lzoom_cli.run.job import Job
from lzoom_cli.run.work import Work
from lzoom_cli.settings.commands import AssessSettings
from lzoom_cli.settings.simulation import Rescanning
from lzoom_cli.tasks.boxes import Pairing
from lzoom_cli.tasks.inputs import open_scan
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.problems.trials import Plan, Trials
from lzoom_cli.tasks.rescan import altered
from lzoom_cli.tasks.solving import choose_lambda


class Bench(NamedTuple):
    """What every dose shares with the scan's own."""

    piece: int
    place: Shape
    """The lesions', on the problem's grid."""
    plan: Plan
    shown: Image
    lam: float


def doses(
    job: Job, work: Work, pairing: Pairing, asked: AssessSettings, bench: Bench, own: Trials
) -> list[Dose]:
    """Each lower dose is a scan of its own, as `simulate` would make it, with its own lambda."""
    fractions, found = sorted(set(asked.dose_fraction), reverse=True), []
    has_rival = pairing.has_fbp and not pairing.requests[0].region_at(0).is_direct

    def dose(fraction: float, lam: float, trials: Trials) -> Dose:
        zoom = trials.showing(bench.place, bench.shown)
        fbp = trials.by_fbp().showing(bench.place, bench.shown) if has_rival else None
        return Dose(fraction, lam, zoom, fbp)

    for number, fraction in enumerate(fractions):
        if fraction == 1:
            found.append(dose(fraction, bench.lam, own))
            continue
        where, name = replace(pairing.where, scan_series=None, spectrum=None), f"dose{number}-"
        with (
            muted(),
            OpenScan(_lowered(job, pairing, asked, fraction), pairing.source.image) as low,
        ):
            request = Pairing(job, low, where, pairing.objective, pairing.asked).requests[0]
            choice = work.once(
                f"{name}lambda", partial(choose_lambda, request.problem(request.lead))
            )
            region = request.problem(bench.piece)
            zoom = work.once(f"{name}zoom", partial(region.solve, choice.lam))
            trials = Trials(work, bench.piece, region, zoom, bench.plan, asked, name)
            found.append(dose(fraction, choice.lam, trials))
            request.forget()
    return found


def _lowered(job: Job, pairing: Pairing, asked: AssessSettings, fraction: float) -> Scan:
    job.allow_rereading()
    lower = Rescanning(dose_fraction=fraction, electronic_noise=asked.electronic_noise)
    return altered(job, open_scan(job, pairing.source.scan, asked), lower, asked.seed)
