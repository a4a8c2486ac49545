"""A CT scan with its geometry and motion corrected: by what it stores, or else by a search."""

import pickle
from collections.abc import Collection
from dataclasses import replace
from math import prod

from lzoom_cli.io import sample_path
from lzoom_cli.modalities.ct.cone.trajectory import Trajectory, unserved
from lzoom_cli.modalities.ct.focus import telling
from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.found import Found
from lzoom_cli.modalities.ct.focus.subject import SLAB_RAYS, Subject
from lzoom_cli.model.choices import Focusing
from lzoom_cli.model.errors import Finding, InputError
from lzoom_cli.model.focus import Focus
from lzoom_cli.model.image import Record
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.run.clock import solving
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import Output
from lzoom_cli.tasks.telling_part import telling_part

_TYPED = Constant.CENTER, Constant.CENTER_ROW, Constant.TILT


def find(parts: Scan, typed: Collection[str]) -> Record | None:
    """For `import` to store. None for slices that each need a search of their own."""
    subject, row = _subject(parts)
    if subject is None:
        return None
    found = replace(subject.found([k for k in _TYPED if k in typed], row), is_anchored=True)
    if lean_deg := telling.laminography_deg(found, subject.rig):
        evidence = (
            f"its data show the beam to lean by about {lean_deg:.0f} degrees towards the axis"
        )
        raise unserved(Trajectory.LAMINOGRAPHY, evidence)
    if _is_one_of_many(subject, parts) and found.correction:
        return None
    return found.as_record() | {"slices": len(parts)}


def parts_kept(parts: Scan) -> int:
    """How many a search reads at most, which are worth keeping if they are costly to make."""
    return max(2, SLAB_RAYS // prod(parts[0].measurements.shape))


def focused(job: Job, parts: Scan, asked: Focusing) -> Scan:
    """`parts` are prepared. What holds for all of them is found, and said, at once."""
    if (subject := Subject.of(parts[0])) is None:
        if asked in (Focusing.SCAN, Focusing.BOX):
            raise InputError(f"--focus {asked} is for CT scans without frames; drop it.")
        return parts
    views, stored = subject.rig.geometry.views, parts.focus
    if not asked.of_scan:
        found = Found(Correction.none(views), is_tested=False)
    elif stored and stored["slices"] == len(parts):
        found, subject = Found.of(stored), Subject.of_volume(parts) or subject
    else:
        whole, row = _subject(parts)
        subject = whole or subject
        with solving():
            found = subject.found((), row)
    if _is_one_of_many(subject, parts) and found.correction:
        return parts.loading(lambda index: _alone(job, parts[index], index))
    found, focus = _told(found, subject)
    return parts.loading(
        lambda index: replace(subject.corrected(found, parts[index], index), focus=focus)
    )


def _subject(parts: Scan) -> tuple[Subject | None, int]:
    """The whole scan if that is one body, and otherwise the slice that speaks for it."""
    if Subject.of(parts[0]) is None:
        return None, 0
    row = telling_part(parts.__getitem__, len(parts))
    return Subject.of_volume(parts) or Subject.of(parts[row]), row


def _is_one_of_many(subject: Subject, parts: Scan) -> bool:
    return subject.rig.is_flat and len(parts) > 1


def _alone(job: Job, part: Part, index: int) -> Part:
    """A slice that may have moved otherwise than its neighbours. It is searched once."""
    subject, file = Subject.of(part), job.scratch / f"focus-{index}"
    assert subject
    if not file.exists():
        with solving():
            found = subject.found()
        with job.scratch_file(file.name):
            file.write_bytes(pickle.dumps(found))
        _told(found, subject, f"in slice {index}, ")
    found = pickle.loads(file.read_bytes())
    focus = telling.report(found, subject.rig, subject.plane)
    return replace(subject.corrected(found, part), focus=focus)


def _told(found: Found, subject: Subject, where: str = "") -> tuple[Found, Focus]:
    if lean_deg := telling.laminography_deg(found, subject.rig):
        size = f"the beam leans by about {lean_deg:.0f} degrees towards the axis"
        Finding(
            "laminography", size, "lzoom cannot reconstruct that; distrust the image"
        ).warned().say()
        found = Found(Correction.none(subject.rig.geometry.views))
    focus = telling.report(found, subject.rig, subject.plane)
    for remark in telling.remarks(found, subject.rig, focus):
        replace(remark, text=where + remark.text).say()
    return found, focus


def path_output(job: Job, name: str | None, part: Part) -> Output | None:
    if name is None:
        return None
    sample_path.check_path_output(name)
    if Subject.of(part) is None:
        raise InputError("only a CT scan without frames has a path to save; drop --save-motion.")
    return job.output(name)


def save_path(output: Output | None, focus: Focus | None) -> None:
    if output and not output.finished:
        assert focus and focus.path
        with output.writing() as draft:
            sample_path.write_path(draft, focus.path)
