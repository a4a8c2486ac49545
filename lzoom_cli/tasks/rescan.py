"""`simulate` of a scan: the same, at a lower dose or with lesions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lzoom_cli.modalities.rescanning import Insert, rescanned
from lzoom_cli.model.choices import Focusing
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import as_vector
from lzoom_cli.model.image import Record
from lzoom_cli.model.scan import NO_LENGTHS, Part, Scan
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import RUN_KEY
from lzoom_cli.run.provenance import digest_of, has_lengths, make_record, sources_of
from lzoom_cli.run.work import take_finished
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.commands import AnySimulation, SimulateSettings
from lzoom_cli.settings.simulation import Rescanning
from lzoom_cli.tasks.focusing import Focuser
from lzoom_cli.tasks.outputs import (
    check_scan_fits,
    deliver_scan,
    expect_views,
    read_scan_back,
    scan_output,
)
from lzoom_cli.util.hashing import hash_of
from lzoom_cli.util.progress import Progress, silent

_STREAM = 1
"""Sets these random numbers apart from those with which the scan may have been simulated."""


def rescan(job: Job, scan: Scan, settings: SimulateSettings) -> Scan:
    asked = settings.only(Rescanning)
    for name in settings.given().keys() - Rescanning.options() - AnySimulation.options().keys():
        raise InputError(f"{flag_of(name)} is for scanning an image, but this is a scan; drop it.")
    if not (asked.dose_fraction or asked.lesion):
        raise InputError("this is a scan already; give --dose-fraction or --lesion to change it.")
    if settings.scheduler:
        warn("--scheduler has no effect on changing a scan.")
    chosen, inserts = settings.chosen(len(scan)), _inserts(asked)
    for insert in inserts:
        _check_seen(insert, scan.select(chosen))
    output = scan_output(job, settings.output)
    check_scan_fits(output, scan.plane.grid.is_deep)
    changed = altered(job, scan, asked, settings.seed, inserts, job.progress).select(chosen)
    recorded = asked.given() | ({} if has_lengths(scan) else {NO_LENGTHS: True})
    record = make_record("simulate", recorded, settings.seed, digest_of(scan.select(chosen)))
    run_sha256 = hash_of([record, settings.anonymous])
    record = {**record, "source": _origin(scan.record), RUN_KEY: run_sha256}
    if output:
        expect_views(output, scan[chosen[0]])
        output.identify(run_sha256)
        if output.finished:
            take_finished(output, len(chosen))
            return read_scan_back(output)

    def parts() -> Iterator[Part]:
        for index in range(len(changed)):
            job.progress("scanning", index / len(changed))
            part = replace(changed[index], study={}) if settings.anonymous else changed[index]
            yield part if output else replace(part, measurements=part.measurements.loaded())

    focus = scan.focus if len(chosen) == len(scan) else None
    return deliver_scan(output, changed.planes, parts(), record, focus)


def altered(
    job: Job,
    scan: Scan,
    asked: Rescanning,
    seed: int,
    inserts: Sequence[Insert] = (),
    progress: Progress = silent,
) -> Scan:
    """Each part is worked out when it is read. Lesions move as the sample is found to have."""
    if asked.electronic_noise and not scan.middle.acquisition.modality.is_transmission:
        raise InputError("--electronic-noise is for CT; drop it.")
    focuser = Focuser(job, scan.loading(lambda index: scan[index].prepared()), Focusing.AUTO)
    if inserts:
        focuser.start(scan.planes)
    # With the same numbers, a scan that is lowered twice would lose the same photons twice.
    generation = len(list(sources_of(scan.record)))

    @lru_cache(2)
    def load(index: int) -> Part:
        part = scan[index]
        own = [each for each in inserts if each.meets(part.plane)]
        return rescanned(
            part,
            (seed, index, generation, _STREAM),
            asked.dose_fraction or 1.0,
            asked.electronic_noise,
            own,
            focuser.seen(index) if own else None,
            progress,
        )

    return replace(scan.loading(load), raw=None)


def _inserts(asked: Rescanning) -> list[Insert]:
    lesions = asked.lesion * len(asked.point_mm) if len(asked.lesion) == 1 else asked.lesion
    return [
        Insert(as_vector(point_mm), *lesion)
        for point_mm, lesion in zip(asked.point_mm, lesions, strict=True)
    ]


def _check_seen(insert: Insert, scan: Scan) -> None:
    for plane in filter(insert.meets, scan.planes):
        x, y, z = plane.placement.from_patient(insert.center_mm)
        away_mm = np.abs(np.subtract((z, y, x), plane.grid.center_mm))
        if insert.diameter_mm > plane.grid.width_mm:
            raise InputError(
                f"a lesion of {insert.diameter_mm:g} mm is wider than the scan's field."
            )
        if (away_mm <= plane.grid.size_mm / 2)[plane.grid.axes[0] :].all():
            return
    typed, middle = (
        ",".join(f"{round(mm, 3) + 0.0:g}" for mm in point_mm)
        for point_mm in (insert.center_mm, scan.planes[len(scan) // 2].middle_mm)
    )
    raise InputError(
        f"--point-mm {typed} lies outside the scan's field, whose middle is at {middle} in LPS."
    )


def _origin(record: Record) -> Record:
    """Empty for a scan that lzoom did not write."""
    return {key: record[key] for key in ("command", "settings", "seed", "source") if key in record}
