"""`lzoom reconstruct`."""

from dataclasses import dataclass
from typing import Annotated

from lzoom_cli.cli import parsing
from lzoom_cli.cli.groups import given, warn_of_unused
from lzoom_cli.cli.motion_options import MotionFlag, SaveMotion
from lzoom_cli.cli.options import (
    GRID,
    SOLVER,
    BatchOptions,
    FigureOptions,
    ImageOutput,
    ObjectiveOptions,
    PartFlag,
    PixelSize,
    Projector,
    ScanArgument,
    Size,
    Slices,
)
from lzoom_cli.cli.session import Session
from lzoom_cli.model.choices import BASELINES, Part, PriorName, WholeSolver


@dataclass(frozen=True)
class SliceOptions:
    size: Size = None
    pixel_size: PixelSize = None
    solver: Annotated[
        WholeSolver,
        SOLVER(
            "--solver",
            "auto is the fastest; fbp (CT), osem (PET) and zero-filled (MRI) use no prior.",
        ),
    ] = WholeSolver.AUTO
    oversample: Annotated[
        int | None,
        GRID(
            "--oversample K",
            "Solve on pixels K times finer and average them. By default 2 where the grid is "
            "much coarser than the data, else 1; for MRI, as fine as the scan.",
            min=1,
            max=8,
        ),
    ] = None
    levels: Annotated[
        int | None, SOLVER("--levels N", "ImaSk's resolutions; 4 if not given.", min=1)
    ] = None


def reconstruct(
    scan: ScanArgument,
    output: ImageOutput,
    options: SliceOptions,
    objective: ObjectiveOptions,
    picture: FigureOptions,
    run: BatchOptions,
    slices: Slices = None,
    projector: Projector = None,
    part: PartFlag = Part.MAGNITUDE,
    motion: MotionFlag = None,
    save_motion: SaveMotion = None,
) -> None:
    """Reconstruct whole slices: the first stage, on which to pick a box.

    Example: lzoom reconstruct scan.h5 -o first.dcm --size 256
    """
    from lzoom_cli.cli.batch import Batch
    from lzoom_cli.cli.files import image_target, open_scans
    from lzoom_cli.cli.motion import motion_source, motion_target, write_motion
    from lzoom_cli.cli.solving import Solve
    from lzoom_cli.io.atomic import atomic
    from lzoom_cli.io.faults import naming
    from lzoom_cli.io.images import write_images
    from lzoom_cli.model.image import Plane
    from lzoom_cli.tasks.reconstruct import Reconstruction, Slice

    with Session(run) as session:
        goal = objective.objective()
        settings = Reconstruction(
            options.size,
            options.pixel_size,
            options.solver,
            options.oversample,
            options.levels,
            run.seed,
        )
        if options.solver in BASELINES:
            warn_of_unused(_unused_by_baseline(options, objective), options.solver)
        scans = open_scans(session, scan, projector, part, motion)
        scans = scans.select(parsing.slices(slices, len(scans)))
        planes = [Plane(settings.grid(plane.grid), plane.placement) for plane in scans.planes]
        target = image_target(session, output, planes)
        figure, window = session.figure(picture.figure), parsing.window(picture.window)
        motion_path = save_motion and motion_target(session, save_motion, scans)

        recorded = vars(options) | {"slices": slices, "projector": projector, "part": part}
        recorded["motion"] = motion_source(motion)
        with Batch(session, "reconstruct", target, [scans], recorded | vars(goal)) as batch:
            with naming(scan):
                solve = Solve(batch, len(scans), lambda index: Slice(scans[index], goal, settings))
            title = f"lzoom {options.solver.upper()}"
            if options.solver == WholeSolver.OSEM:
                recorded["iterations"] = solve.facts()["iterations"]
            elif options.solver not in BASELINES:
                recorded |= objective.settings(solve.lam, PriorName.TV)
                title = f"lzoom {recorded['prior']}, lambda {solve.lam:g}"
            record = batch.record(recorded)
            write_images(target.path, planes, solve.images(), record, title, target.folder)
            if motion_path:
                write_motion(motion_path, scans)
            if figure:
                from lzoom_cli.report.figures import image_figure

                with atomic(figure) as draft:
                    image_figure(draft, solve.shown, window, title)
        session.finish({"output": output, **solve.facts()}, solve.summary(output))


def _unused_by_baseline(options: SliceOptions, objective: ObjectiveOptions) -> list[str]:
    used = ["size", "pixel_size", "solver"] + ["iterations"] * (options.solver == WholeSolver.OSEM)
    return [name for name in given(options, objective) if name not in used]
