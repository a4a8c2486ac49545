"""`lzoom import`."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lzoom_cli.cli import parsing
from lzoom_cli.cli.modalities import RawOptions
from lzoom_cli.cli.motion_options import FrameOptions
from lzoom_cli.cli.options import (
    GEOMETRY,
    INPUT,
    OUTPUT,
    FigureOptions,
    GeometryOptions,
    MuWater,
    Panel,
    RunOptions,
    ScanOutput,
    Slices,
)
from lzoom_cli.cli.parsing import positive
from lzoom_cli.cli.session import Session
from lzoom_cli.model.choices import Modality, Values

if TYPE_CHECKING:
    from lzoom_cli.modalities.ct.setup import Setup
    from lzoom_cli.model.image import Record
    from lzoom_cli.model.scan import Scan

DETECTOR = Panel("Detector")
_FIGURE_PIXELS = 750
_FOUND = ("format", "values", "center_estimated", "noise_estimated", "noise_sigma")


@dataclass(frozen=True)
class MeasuredOptions:
    dataset: Annotated[
        str | None, INPUT("--dataset NAME", "Which array of an HDF5 or MAT file.")
    ] = None
    transpose: Annotated[bool, INPUT("--transpose", "Rows are bins and columns are views.")] = False
    axes: Annotated[
        str | None, INPUT("--axes ORDER", "A stack's axes; view,slice,bin if not given.")
    ] = None
    mu_water: MuWater = None
    inclusive: Annotated[
        bool, GEOMETRY("--inclusive", "The last view lies at the end of --arc.")
    ] = False
    geometry_file: Annotated[
        Path | None, GEOMETRY("--geometry-file FILE.toml", "These flags, kept in a file.")
    ] = None
    values: Annotated[
        Values | None, DETECTOR("--values", "What the numbers are; detected where it is plain.")
    ] = None
    flat: Annotated[
        str | None, DETECTOR("--flat FILE|NAME|COUNT", "The open beam: frames, or one number.")
    ] = None
    dark: Annotated[
        str | None, DETECTOR("--dark FILE|NAME|COUNT", "The reading without a beam, likewise.")
    ] = None
    noise_sigma: Annotated[
        float | None,
        DETECTOR(
            "--noise-sigma SIGMA",
            "The line integrals' noise; estimated if not given.",
            callback=positive,
        ),
    ] = None
    stripes: Annotated[
        bool,
        DETECTOR(
            "--stripes", "Suppress stripes, and so rings. Not for a wire or tube on the axis."
        ),
    ] = False
    save_geometry: Annotated[
        Path | None, OUTPUT("--save-geometry FILE.toml", "Keep the set-up for --geometry-file.")
    ] = None


def import_(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="HDF5, NeXus, MAT, TIFF, a TIFF folder, NPY, NIfTI, CSV, ISMRMRD, CFL, or -.",
        ),
    ],
    output: ScanOutput,
    options: MeasuredOptions,
    geometry: GeometryOptions,
    frames: FrameOptions,
    raw: RawOptions,
    picture: FigureOptions,
    run: RunOptions,
    slices: Slices = None,
) -> None:
    """Make a scan of measured data: CT or PET sinograms with their geometry, or k-space.

    Flags override the geometry file, which overrides what FILE says of itself.

    The axis and the noise are estimated unless given. Cone-beam and helical scans are not served.

    Example: lzoom import sinogram.tif -o scan.h5 --geometry parallel --arc 180 --pitch 0.05
    --figure check.png
    """
    from lzoom_cli.cli.files import scan_target
    from lzoom_cli.cli.motion import Framing
    from lzoom_cli.cli.raw_import import modality_of, raw_summary, read_raw
    from lzoom_cli.io.measured import read_measured
    from lzoom_cli.io.measured.geometry_file import as_table, write_geometry_file
    from lzoom_cli.io.scan_file import write_scans
    from lzoom_cli.run.provenance import make_record
    from lzoom_cli.util.hashing import hash_of

    with Session(run) as session:
        path, given = session.source(file), _setup(session, options, geometry)
        modality = modality_of(session, path, raw, options, geometry)
        for name in filter(None, (options.flat, options.dark)):
            session.source(Path(name))
        framing = Framing(session, frames)
        target = scan_target(session, output)
        figure, window = session.figure(picture.figure), parsing.window(picture.window)
        keep = options.save_geometry and session.target(str(options.save_geometry))

        if modality == Modality.CT:
            stack, setup = read_measured(path, given, options.dataset, options.flat, options.dark)
        else:
            stack, setup = read_raw(path, modality, raw, given, options.dataset), given
        stack = stack.select(parsing.slices(slices, len(stack)))

        recorded = as_table(setup) | {key: stack.facts.get(key) for key in _FOUND}
        recorded |= {"angles": None, "slices": slices, **framing.settings}
        record: dict[str, Any] = {}

        def scans() -> Iterator["Scan"]:
            """Hashed as they pass, since preparing a slice costs far more than reading it."""
            digest = hashlib.sha256()
            for index, scan in enumerate(stack):
                session.progress("importing", index / len(stack))
                digest.update(hash_of(scan).encode())
                yield framing.measured(scan)
            record.update(make_record("import", recorded, run.seed, digest.hexdigest()))

        write_scans(target.path, stack.planes, scans(), record)
        if keep:
            write_geometry_file(keep.path, setup)
        if figure:
            _draw(figure, stack[len(stack) // 2], window)
        result = {"output": output, "slices": len(stack), **stack.facts}
        session.finish(result, (_summary if modality == Modality.CT else raw_summary)(result))


def _setup(session: Session, options: MeasuredOptions, flags: GeometryOptions) -> "Setup":
    from lzoom_cli.io.measured.geometry_file import read_geometry_file
    from lzoom_cli.io.text import read_angles
    from lzoom_cli.modalities.ct.setup import Setup

    center = parsing.number_or_auto(flags.center, "--center")
    setup = Setup(
        beam=flags.geometry,
        views=flags.views,
        bins=flags.bins,
        arc_deg=flags.arc,
        inclusive=options.inclusive or None,
        angles=read_angles(session.source(flags.angles)) if flags.angles else None,
        radians=flags.radians or None,
        clockwise=flags.clockwise or None,
        pitch_mm=flags.pitch,
        source_origin_mm=flags.source_origin,
        source_detector_mm=flags.source_detector,
        center_bin=flags.center if center is None else center,
        values=options.values,
        axes=options.axes,
        transpose=options.transpose or None,
        noise_sigma=options.noise_sigma,
        mu_water_per_mm=options.mu_water,
        stripes=options.stripes or None,
    )
    if options.geometry_file:
        return setup.over(read_geometry_file(session.source(options.geometry_file)))
    return setup


def _draw(path: Path, scan: "Scan", window: tuple[float, float] | None) -> None:
    from lzoom_cli.io.atomic import atomic
    from lzoom_cli.modalities.ct.acquisition import Ct
    from lzoom_cli.report.figures import image_figure
    from lzoom_cli.report.sinogram import sinogram_figure

    grid = scan.plane.grid.resize(min(_FIGURE_PIXELS, max(scan.plane.grid.shape)))
    image = scan.image(scan.acquisition.direct(scan.likelihood, grid), grid)
    with atomic(path) as draft:
        if isinstance(scan.acquisition, Ct):
            sinogram_figure(draft, scan.acquisition.geometry, scan.likelihood, image, window)
        else:
            image_figure(draft, image, window, scan.acquisition.baseline.upper())


def _summary(facts: "Record") -> str:
    center, noise = (" (estimated)" * facts[f"{name}_estimated"] for name in ("center", "noise"))
    return (
        f"wrote {facts['output']}: {facts['slices']} x {facts['views']} views x {facts['bins']} "
        f"bins from {facts['values']}, axis on bin {facts['center_bin']:.2f}{center}, "
        f"noise {facts['noise_sigma']:.3g}{noise}"
    )
