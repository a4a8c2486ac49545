"""`simulate`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from lzoom_cli.io.bare import lacks_pixel_size
from lzoom_cli.io.faults import naming
from lzoom_cli.modalities.ct import cone_simulation as cone
from lzoom_cli.modalities.ct.motion.framing import Framer
from lzoom_cli.modalities.simulators import SIMULATORS
from lzoom_cli.model.depth import deepened, sliced
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.scan import NO_LENGTHS, Part, Scan
from lzoom_cli.run.clock import solving
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import RUN_KEY
from lzoom_cli.run.provenance import make_record
from lzoom_cli.run.work import Work, take_finished
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.commands import AnySimulation, SimulateSettings
from lzoom_cli.settings.simulation import CtSimulation, Rescanning
from lzoom_cli.tasks.inputs import (
    AnyImage,
    AnyScan,
    name_of,
    open_either,
    open_fields,
    with_lists,
)
from lzoom_cli.tasks.keywords import settings_of, taking
from lzoom_cli.tasks.outputs import (
    check_scan_fits,
    deliver_scan,
    expect_views,
    read_scan_back,
    scan_output,
)
from lzoom_cli.tasks.rescan import rescan
from lzoom_cli.util.hashing import hash_of
from lzoom_cli.util.progress import Progress


@taking(SimulateSettings)
def simulate(
    image: AnyImage | AnyScan, *, progress: Progress | None = None, **keywords: Any
) -> Scan:
    """Make noisy measurements of an image, or lower a scan's dose and insert lesions into it.

    Args:
        image: An image, a volume, a result, a scan or a file.
        progress: Called with a stage's name and the share of it that is done.

    Returns:
        The scan: in memory, or in its file if there is an `output`.
    """
    settings = settings_of(SimulateSettings, **keywords)
    with Job(settings, progress) as job:
        images, simulator = open_either(job, image, settings), SIMULATORS[settings.modality]
        if isinstance(images, Scan):
            with naming(name_of(image, "")):
                return rescan(job, images, settings)
        for name in settings.only(Rescanning).given():
            raise InputError(
                f"{flag_of(name)} changes a scan, but {name_of(image, 'this')} is an image; "
                "simulate a scan of it first."
            )
        if lacks_pixel_size(images):
            warn(f"{name_of(image, 'the image')} gives no pixel size, so a pixel counts as 1 mm.")
        chosen, settings = settings.chosen(len(images)), with_lists(job, settings)
        scanner = settings.of_modality(
            simulator.settings, settings.modality, AnySimulation, keywords
        )
        framer = Framer(settings, open_fields(job, settings.motion))
        output, recorded = scan_output(job, settings.output), simulator.recorded(scanner)
        recorded |= {NO_LENGTHS: True} if lacks_pixel_size(images) else {}
        check_scan_fits(output, isinstance(scanner, CtSimulation) and cone.is_cone(scanner))

        if isinstance(scanner, CtSimulation) and cone.is_cone(scanner):
            if settings.scheduler:
                warn("--scheduler has no effect on simulating a cone beam.")
            with naming(name_of(image, "the image")):
                volume = deepened(sliced(images).select(settings.chosen(len(sliced(images)))))
                volume = replace(volume, study={}) if settings.anonymous else volume
                part = cone.simulate(volume, scanner, job.progress)
            record = make_record("simulate", recorded, settings.seed, hash_of(volume))
            record = {**record, RUN_KEY: hash_of([record, vars(scanner)])}
            if output:
                expect_views(output, part)
                output.identify(record[RUN_KEY])
                if output.finished:
                    take_finished(output, 1)
                    return read_scan_back(output)
            else:
                part = replace(part, measurements=part.measurements.loaded())
            with solving():
                return deliver_scan(output, [part.plane], [part], record)

        def inputs(index: int) -> dict[str, Any]:
            source = replace(images[index], study={}) if settings.anonymous else images[index]
            return {"image": source, "index": index, **framer.keywords(source.plane)}

        def piece(position: int) -> Callable[[Progress], Part]:
            return partial(_scan, simulator.simulate, settings=scanner, **inputs(chosen[position]))

        selected = replace(images, raw=inputs).select(chosen)
        work = Work(job, "simulate", output, [selected], vars(scanner) | {"motion": None})
        if output and output.finished:
            take_finished(output, len(chosen))
            return read_scan_back(output)
        with work:
            with naming(name_of(image, "")):
                parts = work.map("slice", len(chosen), piece, "scanning")
            record = work.record(recorded | framer.recorded)
            return deliver_scan(output, selected.planes, parts, record)


def _scan(scanner: Callable[..., Part], progress: Progress, **inputs: Any) -> Part:
    progress("scanning", 0.0)
    return scanner(**inputs)
