"""A box that is kept ready, so that another strength costs only its solve."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lzoom_cli.model.errors import Remark, overhearing
from lzoom_cli.model.image import Image
from lzoom_cli.model.results import Choice
from lzoom_cli.run.job import Job
from lzoom_cli.settings.commands import ZoomSettings
from lzoom_cli.settings.solving import Zoom
from lzoom_cli.tasks.boxes import Pairing, Request
from lzoom_cli.tasks.open_scan import OpenScan, alike
from lzoom_cli.tasks.solving import choose_lambda, objective_of
from lzoom_cli.util.progress import Progress, Value
from lzoom_cli.util.threads import in_turn


class PosedBox:
    """Its rivals, its problem and its lambda. What was said on making them is said again."""

    def __init__(self, request: Request, settings: dict[str, Any]) -> None:
        self.request, self.settings = request, settings
        self.iterations: dict[float, int] = {}
        """That each lambda has taken."""
        self._made: dict[str, Any] = {}
        self._remarks: list[Remark] = []
        self._turn = threading.Lock()

    @classmethod
    def of(cls, job: Job, source: OpenScan, settings: ZoomSettings, task: str) -> "PosedBox":
        """The scan's latest, if that differs in its strength alone."""
        given = {name: value for name, value in settings.given().items() if name != "strength"}
        if (kept := source.latest_box) is None or not alike(kept.settings, given):
            source.latest_box = None
            objective = replace(objective_of(settings), strength=1.0)
            pairing = Pairing(job, source, settings, objective, settings.only(Zoom))
            kept = source.latest_box = cls(pairing.only_box(task), given)
        return kept

    def direct(self) -> list[Image]:
        request = self.request
        return self._once("direct", lambda: [*map(request.direct, range(len(request.planes)))])

    def enlarged(self) -> list[Image]:
        request = self.request
        return self._once("enlarged", lambda: [*map(request.bicubic, range(len(request.planes)))])

    def choice(self, strength: float, progress: Progress) -> Choice:
        request = self.request
        choice = self._once(
            "lambda", lambda: choose_lambda(request.problem(request.lead), progress)
        )
        return choice.times(strength)

    def _once(self, name: str, make: Callable[[], Value]) -> Value:
        if name not in self._made:
            with in_turn(self._turn), overhearing() as heard:
                try:
                    if name not in self._made:
                        self._made[name] = make()
                finally:  # What a cancelled call finished is kept, and will say nothing more.
                    self._remarks += heard
        for remark in dict.fromkeys(self._remarks):
            remark.say()
        return self._made[name]
