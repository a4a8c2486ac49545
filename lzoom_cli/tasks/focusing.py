"""A CT scan with its geometry and motion corrected: by what it stores, or else by a search."""

import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from math import prod

from lzoom_cli.io import sample_path
from lzoom_cli.modalities.ct.cone.trajectory import Trajectory, unserved
from lzoom_cli.modalities.ct.focus import telling
from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.found import Found
from lzoom_cli.modalities.ct.focus.subject import SLAB_RAYS, Subject
from lzoom_cli.model.choices import Focusing
from lzoom_cli.model.errors import Finding, InputError, Remark, overhearing
from lzoom_cli.model.focus import Focus
from lzoom_cli.model.image import Plane, Record
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.run.clock import solving
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import Output
from lzoom_cli.tasks.telling_part import telling_part
from lzoom_cli.util.threads import in_turn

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


class Focuser:
    """A scan's prepared parts. They are as described until `start`, and focused from then on.

    A search takes a while, so a task first makes its checks.
    """

    def __init__(self, job: Job, parts: Scan, asked: Focusing) -> None:
        self._job, self._parts, self._asked = job, parts, asked
        self._load, self._remarks = parts.load, list[Remark]()
        self.is_started, self._turn = False, threading.Lock()

    def part(self, index: int) -> Part:
        return self._load(index)

    def start(self, wanted: Sequence[Plane]) -> None:
        """`wanted` are the slices that will be solved. Each call says what holds for them all."""
        with in_turn(self._turn):
            if self.is_started:
                for remark in self._remarks:
                    remark.say()
                return
            chosen = set(wanted)
            rows = [index for index, plane in enumerate(self._parts.planes) if plane in chosen]
            with overhearing() as self._remarks:
                self._load = self._focused(rows or range(len(self._parts)))
            self.is_started = True

    def _focused(self, rows: Sequence[int]) -> Callable[[int], Part]:
        parts, asked, stored = self._parts, self._asked, self._parts.focus
        if (subject := Subject.of(parts[rows[0]])) is None:
            if asked in (Focusing.SCAN, Focusing.BOX):
                raise InputError(f"--focus {asked} is for CT scans without frames; drop it.")
            return parts.load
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
        found, focus = _told(found, subject)
        return lambda index: replace(subject.corrected(found, parts[index], index), focus=focus)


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


def _alone(job: Job, part: Part, index: int) -> Part:
    """A slice that may have moved otherwise than its neighbours. It is searched once."""
    subject = Subject.of(part)
    assert subject

    def search() -> Found:
        with solving():
            found = subject.found()
        _told(found, subject, f"in slice {index}, ")
        return found

    found = job.once(f"focus-{index}", search)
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
