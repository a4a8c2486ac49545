"""`lzoom simulate`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from lzoom_cli.cli import parsing
from lzoom_cli.cli.groups import given
from lzoom_cli.cli.modalities import MriOptions, PetOptions, check_flags
from lzoom_cli.cli.motion_options import FrameOptions
from lzoom_cli.cli.options import (
    GEOMETRY,
    INPUT,
    OUTPUT,
    RUN,
    BatchOptions,
    GeometryOptions,
    ImageArgument,
    ImageOptions,
    MuWater,
    Panel,
    ScanOutput,
    Slices,
    Units,
)
from lzoom_cli.cli.parsing import positive
from lzoom_cli.cli.session import Session
from lzoom_cli.model.choices import Backend, Modality, Noise, Preset
from lzoom_cli.model.errors import InputError

if TYPE_CHECKING:
    from lzoom_cli.cli.motion import Framing
    from lzoom_cli.cli.raw_simulate import Scanner
    from lzoom_cli.modalities.ct.presets import Changes
    from lzoom_cli.model.scan import Scan
    from lzoom_cli.util.progress import Progress

NOISE = Panel("Noise")


@dataclass(frozen=True)
class CtOptions:
    preset: Annotated[
        Preset, GEOMETRY("--preset", "The scanner and its noise; other flags change it.")
    ] = Preset.FINE
    noise: Annotated[Noise | None, NOISE("--noise", "The kind of noise.")] = None
    dose: Annotated[
        float | None, NOISE("--dose PHOTONS", "Photons a ray, for Poisson.", callback=positive)
    ] = None
    snr: Annotated[
        float | None,
        NOISE("--snr RATIO", "RMS signal over sigma, for Gaussian.", callback=positive),
    ] = None
    units: Units = None
    mu_water: MuWater = None
    projector: Annotated[
        Backend | None, RUN("--projector", "By default ASTRA where it can, else native.")
    ] = None


def simulate(
    image: ImageArgument,
    output: ScanOutput,
    ct: CtOptions,
    geometry: GeometryOptions,
    frames: FrameOptions,
    mri: MriOptions,
    pet: PetOptions,
    which: ImageOptions,
    run: BatchOptions,
    modality: Annotated[Modality, INPUT("--modality", "The kind of scan.")] = Modality.CT,
    slices: Slices = None,
    anonymous: Annotated[
        bool, OUTPUT("--anonymous", "Leave the patient's and study's identity out of the scan.")
    ] = False,
) -> None:
    """Make noisy measurements of an image, for trying methods against a known truth.

    A simulated scan holds no detail that its image lacked. Water is 0.02/mm unless --mu-water says
    otherwise.

    Example: lzoom simulate chest.dcm -o scan.h5 --preset low-dose
    """
    from lzoom_cli.cli.batch import Batch
    from lzoom_cli.cli.files import open_images, scan_target
    from lzoom_cli.cli.motion import Framing
    from lzoom_cli.cli.raw_simulate import raw_scanner
    from lzoom_cli.io.faults import naming
    from lzoom_cli.io.scan_file import write_scans

    with Session(run) as session:
        images = open_images(session, image, which)
        chosen = parsing.slices(slices, len(images))
        changes, framing = _changes(session, geometry), Framing(session, frames)
        target = scan_target(session, output)
        if modality == Modality.CT:
            check_flags(modality, given(mri, pet))
            scanner, recorded = _ct_scanner(ct, changes, framing, run.seed)
        else:
            flags = given(ct, geometry, frames, mri, pet)
            scanner, recorded = raw_scanner(modality, flags, mri, pet, changes, run.seed)

        def inputs(index: int) -> dict[str, Any]:
            source = images[index]
            motion = framing.motion(source.plane)
            source = replace(source, study={}) if anonymous else source
            return {"image": source, "index": index} | ({"motion": motion} if motion else {})

        def piece(position: int) -> Any:
            return partial(_scan, partial(scanner, **inputs(chosen[position])))

        selected = replace(images, raw=inputs).select(chosen)
        with Batch(session, "simulate", target, [selected], {"settings": scanner}) as batch:
            with naming(image):
                scans = batch.map("slice", len(chosen), piece, "scanning")
            write_scans(target.path, selected.planes, scans, batch.record(recorded))
        session.finish({"output": output, "slices": len(chosen)}, f"wrote {output}")


def _ct_scanner(
    ct: CtOptions, changes: "Changes", framing: "Framing", seed: int
) -> tuple["Scanner", dict[str, Any]]:
    from lzoom_cli.modalities.ct import simulation as task

    settings = task.Simulation(
        ct.preset,
        changes,
        ct.noise,
        ct.dose,
        ct.snr,
        ct.units,
        ct.mu_water,
        ct.projector,
        seed,
        framing.frames,
    )
    noise, amount = settings.noise_model()
    recorded = vars(ct) | {"noise": noise, "dose" if noise == Noise.POISSON else "snr": amount}
    return partial(task.simulate, settings=settings), recorded | framing.settings


def _scan(scanner: "Scanner", progress: "Progress") -> "Scan":
    progress("scanning", 0.0)
    return scanner()


def _changes(session: Session, flags: GeometryOptions) -> "Changes":
    from lzoom_cli.io.text import read_angles
    from lzoom_cli.modalities.ct.presets import Changes
    from lzoom_cli.modalities.ct.setup import checked_angles_rad

    angles = None
    if flags.angles:
        angles = checked_angles_rad(read_angles(session.source(flags.angles)), flags.radians)
    elif flags.radians:
        raise InputError("--radians is for --angles FILE; --arc is in degrees, so drop it.")
    return Changes(
        flags.geometry,
        flags.views,
        flags.arc,
        angles,
        flags.clockwise,
        flags.bins,
        flags.pitch,
        flags.source_origin,
        flags.source_detector,
        parsing.number_or_auto(flags.center, "--center"),
    )
