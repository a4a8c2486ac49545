"""What the solving tasks share: the scan as modelled, the objective, and one lambda for all."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.inverse.solvers.plug_and_play import ROUNDS
from lzoom_cli.io.faults import naming
from lzoom_cli.io.plugin import as_plugin
from lzoom_cli.modalities.ct.motion import estimation
from lzoom_cli.modalities.ct.motion.field import Motion
from lzoom_cli.modalities.ct.motion.framing import compensated
from lzoom_cli.model.choices import ComplexPart, MotionSource, PriorName
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.focus import pooled_focus
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.results import Choice, Result
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.clock import solving
from lzoom_cli.run.job import Job
from lzoom_cli.run.work import Work
from lzoom_cli.settings.commands import ReconstructSettings, ZoomSettings
from lzoom_cli.settings.solving import Objective, Showing
from lzoom_cli.tasks.focusing import Focuser
from lzoom_cli.tasks.inputs import AnyScan, name_of, open_fields, open_scan
from lzoom_cli.tasks.problems.solvable import Solvable
from lzoom_cli.util.arrays import rms
from lzoom_cli.util.progress import Progress, report


def open_modelled(job: Job, source: AnyScan, settings: Showing) -> tuple[Scan, Focuser]:
    """With the projector and the motion that are asked for, and what will focus it."""
    scan, name = open_scan(job, source, settings), name_of(source, "")
    motion = settings.motion_source
    fields = open_fields(job, settings.motion if motion == MotionSource.FILE else ())
    read = lru_cache(3)(scan.load)  # Checks and the focus read a few before they are solved.

    def raw(index: int) -> object:
        with naming(name):
            return (
                (scan.raw or read)(index),
                fields and fields.motion(scan.planes[index]),
                scan.focus,
            )

    def estimate(index: int, *inputs: Any) -> Motion:
        def compute() -> Motion:
            report("estimating motion", 0.0)
            with solving():
                return estimation.estimate_motion(*inputs)

        return job.once(f"motion-{index}", compute)

    @lru_cache(1)
    def prepared(index: int) -> Part:
        with naming(name):
            return read(index).prepared(settings.projector)

    focuser = Focuser(job, scan.loading(prepared), settings.focus)

    @lru_cache(1)
    def load(index: int, is_focused: bool) -> Part:
        with naming(name):
            part = replace(focuser.part(index), shows_phase=settings.part == ComplexPart.PHASE)
            return compensated(part, motion, fields, partial(estimate, index))

    return replace(scan.loading(lambda index: load(index, focuser.is_started)), raw=raw), focuser


def recorded_model(settings: Showing) -> dict[str, Any]:
    kept = {name: getattr(settings, name) for name in ("slices", "projector", "part", "focus")}
    return kept | {"motion": settings.motion_source}


def objective_of(settings: ReconstructSettings | ZoomSettings) -> Objective:
    """With its denoiser loaded."""
    if callable(settings.denoiser) and (settings.resume or settings.scheduler):
        raise InputError("a function cannot be saved or sent; name it as denoiser='FILE.py:NAME'.")
    denoiser = settings.denoiser and as_plugin(settings.denoiser)
    return replace(settings.only(Objective), denoiser=denoiser)


def recorded_objective(objective: Objective, lam: float, default: PriorName) -> dict[str, Any]:
    """A denoiser is named without its folder."""
    prior = Path(objective.denoiser.spec).name if objective.denoiser else objective.prior or default
    kept = (
        "strength",
        "weights",
        "iterations",
        "tolerance",
        "signed",
        "keep_outliers",
        "trust_model",
    )
    chosen = {"lambda": lam, "lambda_auto": objective.lam is None, "prior": prior}
    return chosen | {name: getattr(objective, name) for name in kept}


def choose_lambda(problem: Solvable, progress: Progress) -> Choice:
    choice = problem.choose(progress)
    choice.warn_if_unfinished()
    return choice


def solve_all(
    work: Work,
    planes: Sequence[Plane],
    lead: int,
    prepare: Callable[[int], Solvable],
    name: str = "slice",
) -> Result[Volume]:
    """Lambda is chosen on the part `lead` and serves them all, so that they look alike."""
    count, leading = len(planes), prepare(lead)
    choice = work.once(f"{name}-lambda", partial(choose_lambda, leading))

    def piece(index: int) -> Callable[[Progress], Result[Image]]:
        return partial((leading if index == lead else prepare(index)).solve, choice.lam)

    return pooled(planes, work.map(name, count, piece, f"solving {name.split('-')[-1]}s"), choice)


def pooled(
    planes: Sequence[Plane], results: Sequence[Result[Image]], choice: Choice
) -> Result[Volume]:
    """The pieces' results as one."""
    images = Volume(planes, lambda index: results[index].image)
    each = [replace(result, image=images) for result in results]  # type: ignore[arg-type]
    iterations, converged = max(r.iterations for r in each), all(r.converged for r in each)
    misfits = _rms_of([r.misfit for r in each]), _rms_of([r.misfit_before for r in each])
    result = Result(images, choice.lam, iterations, converged, *misfits)
    outliers = sum(r.outliers for r in each)
    return replace(
        result,
        outliers=outliers,
        lam_raised_from=choice.raised_from,
        focus=pooled_focus([r.focus for r in each]),
    )


def report_ending(result: Result[Any], objective: Objective) -> None:
    """Say what was left out, and what was left unfinished."""
    if result.outliers:
        rays = "1 ray stands" if result.outliers == 1 else f"{result.outliers} rays stand"
        warn(
            f"{rays} far out from what any image predicts; such rays are left out, unless you "
            "give --keep-outliers."
        )
    if result.converged or result.misfit is None:
        return
    if objective.denoises and result.iterations == ROUNDS:
        note(f"a denoiser stops after {ROUNDS} rounds, short of the tolerance.")
    else:
        warn(f"the image was still changing after {result.iterations} iterations.")


def warn_if_frame_in_doubt(parts: Scan) -> None:
    """For a run without the scanner's own images, which alone can confirm the patient's frame."""
    if parts.plane.grid.is_deep and parts[0].frame_in_doubt:
        warn(
            "makers count DICOM-CT-PD's axes differently, and no image of the scanner's confirms "
            "this scan's frame, so the result may be mirrored or shifted in the patient; check a "
            "landmark, or zoom with the scanner's own images as IMAGE."
        )


def warn_of_idle(objective: Objective, parts: Scan) -> None:
    """Of the objective's flags that can have no effect."""
    if objective.signed and parts[0].acquisition.modality.is_complex:
        warn("--signed has no effect on a complex image, which is never held above zero.")
    if objective.trust_model and objective.lam is not None:
        warn("--trust-model has no effect on a --lambda that is given.")
    if objective.denoises and (objective.iterations or 0) > ROUNDS:
        warn(f"--iterations above {ROUNDS} has no effect on a denoiser.")


def _rms_of(misfits: Sequence[float | None]) -> float | None:
    return None if None in misfits else rms(np.array(misfits))
