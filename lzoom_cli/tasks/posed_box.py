"""A box that is kept ready, so that another strength costs only its solve."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lzoom_cli.model.image import Image
from lzoom_cli.model.once import Once
from lzoom_cli.model.results import Choice
from lzoom_cli.run.job import Job
from lzoom_cli.settings.commands import ZoomSettings
from lzoom_cli.settings.solving import Zoom
from lzoom_cli.tasks.boxes import Pairing, Request
from lzoom_cli.tasks.open_scan import OpenScan, alike
from lzoom_cli.tasks.solving import choose_lambda, objective_of
from lzoom_cli.util.progress import Progress


class PosedBox:
    """Its rivals, its problem and its lambda. What was said on making them is said again."""

    def __init__(self, request: Request, settings: dict[str, Any]) -> None:
        self.request, self.settings = request, settings
        self.iterations: dict[float, int] = {}
        """That each lambda has taken."""
        self._direct, self._enlarged = Once[list[Image]](), Once[list[Image]]()
        self._choice = Once[Choice]()
        weakref.finalize(self, request.forget)

    @classmethod
    def of(cls, job: Job, source: OpenScan, settings: ZoomSettings, task: str) -> "PosedBox":
        """The scan's latest, if that differs in its strength alone."""
        given = {name: value for name, value in settings.given().items() if name != "strength"}
        if (kept := source.latest_box) is None or not alike(kept.settings, given):
            kept = source.latest_box = None
            objective = replace(objective_of(settings), strength=1.0)
            pairing = Pairing(job, source, settings, objective, settings.only(Zoom))
            kept = source.latest_box = cls(pairing.only_box(task), given)
        return kept

    def direct(self) -> list[Image]:
        return self._direct.get(lambda: self._each(self.request.direct))

    def enlarged(self) -> list[Image]:
        return self._enlarged.get(lambda: self._each(self.request.bicubic))

    def choice(self, strength: float, progress: Progress) -> Choice:
        request = self.request
        choice = self._choice.get(lambda: choose_lambda(request.problem(request.lead), progress))
        return choice.times(strength)

    def _each(self, image_at: Callable[[int], Image]) -> list[Image]:
        return [image_at(position) for position in range(len(self.request.planes))]
