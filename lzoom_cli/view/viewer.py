"""One open scan, and all that the page may ask of it."""

import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, prod
from pathlib import Path
from typing import Any

import lzoom_cli as lz
from lzoom_cli.model.choices import Focusing, PriorName
from lzoom_cli.model.errors import InputError, explained
from lzoom_cli.model.image import Record
from lzoom_cli.settings.commands import ViewSettings
from lzoom_cli.util.progress import STARTING, Progress
from lzoom_cli.util.threads import in_turn
from lzoom_cli.view.boxes import Asked, Boxes
from lzoom_cli.view.pictures import Screen
from lzoom_cli.view.saving import Saving
from lzoom_cli.view.stream import Message

_KEPT_ZOOMS, _KEPT_VOXELS = 16, 2**24
_PATH_POINTS = 360


@dataclass(frozen=True, eq=False)
class _Overview:
    screen: Screen
    picture: Message
    number: int
    """It rises when the picture changes."""
    told: Record


class Viewer:
    """Any thread may call it. Tabs share only the scan, the list of boxes and finished zooms."""

    def __init__(
        self, work: "lz.Workspace", inputs: Sequence[str], settings: ViewSettings, saving: Saving
    ) -> None:
        self._work, self._inputs, self._settings, self._saving = work, inputs, settings, saving
        self._overview: _Overview | None = None
        self._status: Record = {"stage": STARTING, "share": 0.0}
        self._finished: dict[Asked, lz.Result[Any]] = {}
        self._keeping, self._assessing = threading.Lock(), threading.Lock()
        self.boxes = Boxes()
        if named := settings.boxes:
            for index, roi_mm in enumerate(work.boxes_mm(**named)):
                asked = Asked(roi_mm, settings.strength, settings.prior, settings.focus)
                self.boxes.keep(f"given{index}", asked)

    def prepare(self) -> None:
        """Make the overview, and then the set-up that all boxes share."""

        def progress(stage: str, share: float) -> None:
            self._status = {"stage": stage, "share": float(share)}

        try:
            shown = None
            for result in self._work.overviews(progress=progress):
                self._overview, shown = self._shown(result, result.image is shown), result.image
            self._status = {}
        except Exception as error:
            self._status = {"error": explained(error)}

    def _shown(self, result: "lz.Result[Any]", is_same: bool) -> _Overview:
        before = self._overview
        if before and is_same:
            return _Overview(before.screen, before.picture, before.number, _told(result))
        screen = Screen.of(result.image)
        length = "mm" if self._work.has_lengths else "px"
        units = result.image.units.replace("/mm", f"/{length}")
        facts = {"units": units, "length": length, "modality": self._work.modality, **screen.facts}
        picture = _picture("overview", screen, result.image, facts)
        return _Overview(screen, picture, before.number + 1 if before else 1, _told(result))

    @property
    def about(self) -> Record:
        """What does not change."""
        settings = self._settings
        return {
            "inputs": [Path(name).name for name in self._inputs],
            "window": settings.window,
            "usual": {
                "strength": settings.strength,
                "prior": settings.prior,
                "focus": settings.focus,
            },
            "usualPrior": Path(settings.denoiser).name
            if settings.denoiser
            else PriorName.TV_HESSIAN,
            "priors": list(PriorName),
            "focuses": list(Focusing),
            "solvesVolumes": settings.couple_slices or self._work.is_volume,
        }

    @property
    def news(self) -> Record:
        overview = self._overview
        shown = {"overview": overview.number, "told": overview.told} if overview else {}
        return {"status": self._status, "boxes": self.boxes.facts, **shown}

    def overview(self, _: Mapping[str, Any], progress: Progress) -> Iterator[Message]:
        yield self._ready.picture

    def zoom(self, sent: Mapping[str, Any], progress: Progress) -> Iterator[Message]:
        asked, screen, number = Asked.of(sent), self._ready.screen, None
        for step in self._steps(asked, progress):
            number = number or self.boxes.keep(sent.get("key"), asked)
            facts = {"number": number, "lambda": step.lam, "iterations": step.iterations}
            yield _picture("picture", screen, step.image, facts)
        command = asked.command(self._inputs, self._settings.of_zoom, f"box-{number}.nii.gz")
        misfits = {"misfit": step.misfit, "misfitBefore": step.misfit_before}
        yield Message("done", {**facts, **misfits, "command": command, "told": _told(step)})

    def rival(self, sent: Mapping[str, Any], progress: Progress) -> Iterator[Message]:
        make = self._work.matched_fbp if sent.get("rival") == "fbp" else self._work.enlarged
        images = make(progress=progress, **Asked.of(sent).keywords)
        yield _picture("picture", self._ready.screen, images, {})

    def save(self, sent: Mapping[str, Any], progress: Progress) -> Iterator[Message]:
        asked = Asked.of(sent)
        zoom = deque(self._steps(asked, progress), maxlen=1).pop()
        yield self._saving.save(zoom, self.boxes.keep(sent.get("key"), asked), sent.get("format"))

    def assess(self, sent: Mapping[str, Any], progress: Progress) -> Iterator[Message]:
        """One at a time, as Matplotlib's style belongs to the whole process."""
        asked = Asked.of(sent)
        stem = f"box-{self.boxes.keep(sent.get('key'), asked)}-report"
        waiting = in_turn(self._assessing, lambda: progress("waiting for another report", 0.0))
        with waiting, self._saving.place(stem) as folder:
            self._work.assess(output=str(folder), progress=progress, **asked.keywords)
            page = (folder / "index.html").read_bytes()
        yield Message("report", {"path": self._saving.folder and str(folder)}, page)

    @property
    def _ready(self) -> _Overview:
        if self._overview is None:
            raise InputError("the overview is not made yet; wait for it.")
        return self._overview

    def _steps(self, asked: Asked, progress: Progress) -> Iterator["lz.Result[Any]"]:
        """Of a zoom that was finished lately, only the last."""
        if zoom := self._finished.get(asked):
            yield zoom
        else:
            for zoom in self._work.steps(progress=progress, **asked.keywords):
                yield zoom
        assert zoom
        with self._keeping:
            kept = self._finished
            kept.pop(asked, None)
            kept[asked] = zoom
            while len(kept) > _KEPT_ZOOMS or (
                len(kept) > 1 and sum(map(_voxels, kept.values())) > _KEPT_VOXELS
            ):
                del kept[next(iter(kept))]


def _voxels(zoom: "lz.Result[Any]") -> int:
    return zoom.slices * prod(zoom.image.plane.grid.shape)


def _picture(kind: str, screen: Screen, images: Any, facts: Record) -> Message:
    picture = screen.picture(images)
    facts = {**facts, **picture.facts(shows_brightest=kind != "overview")}
    return Message(kind, facts, picture.values.astype("<f4", copy=False).tobytes())


def _told(result: "lz.Result[Any]") -> Record:
    """The findings, the other warnings, and the path of what moved."""
    worded = {finding.warned().text: finding for finding in result.findings}
    findings = [
        {**vars(finding), "isWarning": any(each.endswith(text) for each in result.warnings)}
        for text, finding in worded.items()
    ]
    told: dict[str, Any] = {"findings": findings}
    told["warnings"] = [each for each in result.warnings if not each.endswith(tuple(worded))]
    if result.focus and result.focus.path and result.focus.max_mm:
        shifts_mm = result.focus.path.shifts_mm + result.focus.path.box_mm
        told["path"] = {
            "views": len(shifts_mm),
            "shifts": shifts_mm[:: ceil(len(shifts_mm) / _PATH_POINTS)].T.round(5).tolist(),
            "rms": result.focus.rms_mm,
            "most": result.focus.max_mm,
        }
    return told
