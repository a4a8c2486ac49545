"""A CT scan with its geometry and motion corrected: by what it stores, or else by a search."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import NamedTuple

from lzoom_cli.io import sample_path
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.trajectory import Trajectory, unserved
from lzoom_cli.modalities.ct.focus import telling
from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.found import Found
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.modalities.ct.focus.subject import SLAB_RAYS, Subject
from lzoom_cli.model.choices import Focusing
from lzoom_cli.model.errors import Finding, InputError
from lzoom_cli.model.focus import Focus
from lzoom_cli.model.image import Plane, Record
from lzoom_cli.model.once import Once
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.run.clock import solving
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import Output
from lzoom_cli.tasks.telling_part import telling_part

_TYPED = Constant.CENTER, Constant.CENTER_ROW, Constant.TILT


def find(parts: Scan, typed: Collection[str], is_doubted: bool) -> Record | None:
    """For `import` to store. None for slices that each need a search of their own.

    A geometry `is_doubted` for a fault that focusing could only mimic, such as the wrong fan.
    """
    if (first := Subject.of(parts[0])) is None:
        return None
    if is_doubted:
        untested = Found(Correction.none(first.rig.geometry.views), is_tested=False)
        return untested.as_record() | {"slices": len(parts)}
    subject, row = _subject(parts, range(len(parts)))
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


class _Served(NamedTuple):
    """How one part is corrected. It is this row of the subject."""

    subject: Subject
    found: Found
    focus: Focus
    row: int


class Focuser:
    """A scan's prepared parts. They are as described until `start`, and focused from then on.

    A search takes a while, so a task first makes its checks.
    """

    def __init__(self, job: Job, parts: Scan, asked: Focusing) -> None:
        self._job, self._parts, self._asked = job, parts, asked
        self._search = Once[Callable[[int], _Served] | None]()
        self._served: Callable[[int], _Served] | None = None
        self.is_started = False

    def part(self, index: int) -> Part:
        if self._served is None:
            return self._parts.load(index)
        subject, found, focus, row = self._served(index)
        return replace(subject.corrected(found, self._parts[index], row), focus=focus)

    def seen(self, index: int) -> tuple[ConeGeometry, int] | None:
        """The scanner as the sample saw it, and a slice's row in that. None if it has no focus."""
        if self._served is None:
            return None
        subject, found, _, row = self._served(index)
        if found.correction:
            return found.geometries(subject.rig, subject.plane.grid)[1], row
        rig = Rig.of(self._parts[index].acquisition)
        return (rig.geometry, 0) if rig else None

    def start(self, wanted: Sequence[Plane]) -> None:
        """`wanted` are the slices that will be solved. Each call says what holds for them all."""
        chosen = set(wanted)
        rows = [index for index, plane in enumerate(self._parts.planes) if plane in chosen]
        self._served = self._search.get(lambda: self._focused(rows or range(len(self._parts))))
        self.is_started = True

    def _focused(self, rows: Sequence[int]) -> Callable[[int], _Served] | None:
        parts, asked, stored = self._parts, self._asked, self._parts.focus
        if (subject := Subject.of(parts[rows[0]])) is None:
            if asked in (Focusing.SCAN, Focusing.BOX):
                raise InputError(f"--focus {asked} is for CT scans without frames; drop it.")
            return None
        is_stored = stored and stored["slices"] == len(parts)
        if not asked.of_scan:
            found = Found(Correction.none(subject.rig.geometry.views), is_tested=False)
        elif stored and is_stored and (stored["is_tested"] or asked == Focusing.AUTO):
            found, subject = Found.of(stored), Subject.of_volume(parts, rows[0]) or subject
        else:
            subject, row = _subject(parts, rows)
            with solving():
                found = subject.found((), row)
        if _is_one_of_many(subject, parts) and found.correction:
            return lambda index: _alone(self._job, parts[index], index)
        return partial(_Served, subject, *_told(found, subject))


def _subject(parts: Scan, rows: Sequence[int]) -> tuple[Subject, int]:
    """The whole scan if that is one body, and otherwise the slice that speaks for these."""
    if volume := Subject.of_volume(parts, rows[0]):
        return volume, telling_part(parts.__getitem__, len(parts))
    row = rows[telling_part(lambda k: parts[rows[k]], len(rows))]
    subject = Subject.of(parts[row])
    assert subject
    return subject, row


def _is_one_of_many(subject: Subject, parts: Scan) -> bool:
    return subject.rig.is_flat and len(parts) > 1


def _alone(job: Job, part: Part, index: int) -> _Served:
    """A slice that may have moved otherwise than its neighbours. It is searched once."""
    subject = Subject.of(part)
    assert subject

    def search() -> Found:
        with solving():
            found = subject.found()
        _told(found, subject, f"in slice {index}, ")
        return found

    found = job.once(f"focus-{index}", search)
    return _Served(subject, found, telling.report(found, subject.rig, subject.plane), 0)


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
