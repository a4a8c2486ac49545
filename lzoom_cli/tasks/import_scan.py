"""`import_scan`."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.ctpd.find import holds_views
from lzoom_cli.io.importers import IMPORTERS, import_ctpd, import_own, modality_of
from lzoom_cli.io.measured.geometry_file import as_table, read_geometry_file, write_geometry_file
from lzoom_cli.io.scans import refuse_choice
from lzoom_cli.modalities.ct.calibrate.checks import WRONG_GEOMETRY
from lzoom_cli.modalities.ct.cone.projections import Projections
from lzoom_cli.modalities.ct.effects import with_effects
from lzoom_cli.modalities.ct.motion.framing import Framer
from lzoom_cli.model.choices import Modality
from lzoom_cli.model.errors import Remark, findings_among, overhearing
from lzoom_cli.model.image import Record
from lzoom_cli.model.rays import RayStore
from lzoom_cli.model.scan import NO_LENGTHS, Part, Scan
from lzoom_cli.report import sinogram
from lzoom_cli.run.job import Job
from lzoom_cli.run.provenance import make_record
from lzoom_cli.settings.commands import AnyImport, ImportSettings
from lzoom_cli.settings.geometry import Effects
from lzoom_cli.settings.measured import Setup
from lzoom_cli.tasks import focusing
from lzoom_cli.tasks.inputs import File, name_of, open_fields, with_lists
from lzoom_cli.tasks.keywords import settings_of, taking
from lzoom_cli.tasks.outputs import deliver_scan, drawing, scan_output
from lzoom_cli.tasks.telling_part import telling_part
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.hashing import hash_of
from lzoom_cli.util.progress import Progress

_ARRAYS = ("flat", "dark", "attenuation", "background", "sensitivity")
_FOUND = (
    "format",
    NO_LENGTHS,
    "values",
    "center_estimated",
    "noise_estimated",
    "noise_sigma",
    "beam_hardening",
)


@taking(ImportSettings)
def import_scan(data: File | Array, *, progress: Progress | None = None, **keywords: Any) -> Scan:
    """Make a scan of measured data: CT or PET sinograms with their geometry, or k-space.

    Keywords override the geometry file, which overrides what a file says of itself.

    Args:
        data: A file, or an array of views x bins or views x slices x bins; for a cone beam, a
            folder of pictures too, or views x rows x bins; or a folder of DICOM-CT-PD. Unless told
            otherwise, an array is read as `geometry="parallel", arc=180, pitch=1`, with a warning.
        progress: Called with a stage's name and the share of it that is done.

    Returns:
        The scan: in memory, or in its file if there is an `output`. Its `facts` say what was found.
        Without an `output`, a cone beam's pictures stay in their own files.
    """
    settings = settings_of(ImportSettings, **keywords)
    with Job(settings, progress) as job, overhearing() as heard:
        source = job.source(data) if isinstance(data, str | PathLike) else np.asarray(data)
        views = None
        if isinstance(source, Path) and holds_views(source):
            views = import_ctpd(source, settings)
        else:
            refuse_choice(settings.scan_choice, name_of(data, "an array"))
            views = import_own(source, settings) if isinstance(source, Path) else None
        modality, settings = modality_of(source, settings), with_lists(job, settings, source)
        group, reader = IMPORTERS[modality]
        given = settings.of_modality(group, modality, AnyImport, keywords)
        if settings.geometry_file:
            given = given.over(read_geometry_file(job.source(settings.geometry_file), source))
        for name in _ARRAYS:
            if isinstance(text := getattr(settings, name), str):
                job.source(Path(text))
        framer = Framer(settings, open_fields(job, settings.motion))
        output, figure = scan_output(job, settings.output), job.figure(settings.figure)
        keep = settings.save_geometry and job.output(str(settings.save_geometry))

        if modality == Modality.CT:
            reader = partial(reader, progress=job.progress, is_sliced=settings.slices is not None)
        measured, completed = views or reader(source, given)
        measured, setup = measured.select(settings.chosen(len(measured))), completed.only(Setup)
        telling = partial(telling_part, measured.load, len(measured))
        measured = with_effects(measured, completed.only(Effects), telling)
        measured = measured.loading(lru_cache(1)(measured.load))
        measured = measured.loading(lru_cache(focusing.parts_kept(measured))(measured.load))
        framed = measured.loading(lambda index: framer.framed(measured[index], setup))
        typed = [name for name, value in given.given().items() if isinstance(value, float)]
        focus, found = _focus(job, framed, settings, typed, heard)
        recorded = as_table(setup) | {key: measured.facts.get(key) for key in _FOUND}
        recorded |= {"angles": None, "vectors": None, "slices": settings.slices, **framer.recorded}
        record: dict[str, Any] = {}

        def parts() -> Iterator[Part]:
            """Hashed as they pass, since preparing a slice costs far more than reading it."""
            digest = hashlib.sha256()
            for index, part in enumerate(measured):
                job.progress("importing", index / len(measured))
                part = replace(part, study={}) if settings.anonymous else part
                digest.update(hash_of(part).encode())
                if part.is_deep:
                    part = _delivered(part, job.progress, bool(output), isinstance(source, Path))
                yield framer.framed(part, setup)
            record.update(make_record("import", recorded, settings.seed, digest.hexdigest()))

        scan = deliver_scan(output, measured.planes, parts(), record, focus)
        if keep:
            with keep.writing() as draft:
                write_geometry_file(draft, setup)
        if figure:
            shown = scan if scan.plane.grid.is_deep else measured
            with drawing(figure, measured) as draft:
                sinogram.import_figure(draft, shown.middle, settings.window)
        findings = [*map(vars, findings_among(heard))]
        return replace(scan, facts={**measured.facts, **found, "findings": findings})


def _focus(
    job: Job, scan: Scan, settings: ImportSettings, typed: list[str], heard: list[Remark]
) -> tuple[Record | None, Record]:
    """What is to be stored of the geometry and the motion, and what is to be said."""
    path = focusing.path_output(job, settings.save_motion, scan[0])
    parts = scan.loading(lru_cache(1)(lambda index: scan[index].prepared()))
    # A stack's checks run on its reference slice, which any slice has called for by now.
    is_doubted = any(finding.cause == WRONG_GEOMETRY for finding in findings_among(heard))
    stored = focusing.find(parts, typed, is_doubted) if settings.focus.of_scan else None
    if not (stored or path):
        return None, {}
    focuser = focusing.Focuser(job, replace(parts, focus=stored), settings.focus)
    focuser.start(scan.planes)
    focus = focuser.part(len(scan) // 2).focus
    assert focus
    focusing.save_path(path, focus)
    return stored, {"focus": focus.facts}


def _delivered(part: Part, progress: Progress, is_written: bool, is_in_files: bool) -> Part:
    """A cone-beam scan that shows progress as it is written, or is free of the caller's array."""
    if is_written:
        own = part.measurements
        assert isinstance(own, Projections)
        return replace(part, measurements=replace(own, values=_Reporting(own.values, progress)))
    return part if is_in_files else replace(part, measurements=part.measurements.loaded())


@dataclass(frozen=True)
class _Reporting:
    """Views that are read in order, a run at a time."""

    values: RayStore
    progress: Progress

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __getitem__(self, views: slice) -> Array:
        self.progress("importing", (views.start or 0) / self.shape[0])
        return self.values[views]
