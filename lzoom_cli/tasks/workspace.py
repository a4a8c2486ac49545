"""`Workspace`."""

from collections.abc import Iterator
from typing import Any, Self

from lzoom_cli.assessment.result import Assessment
from lzoom_cli.model.depth import sliced
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.results import Result, Sweep
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.settings.base import Group
from lzoom_cli.settings.commands import AssessSettings, SweepSettings, ZoomSettings
from lzoom_cli.tasks.assess import assess_box
from lzoom_cli.tasks.inputs import AnyImage, AnyScan
from lzoom_cli.tasks.keywords import settings_of
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.steps import zoom_in_steps
from lzoom_cli.tasks.sweep import sweep_box
from lzoom_cli.tasks.zoom import zoom_boxes
from lzoom_cli.util.progress import Progress


class Workspace:
    """A scan that stays open, so that a further box repeats no set-up.

    It keeps the calibrated rays, the initial image, the frame and the latest backgrounds. Its
    methods give exactly what the functions of their names do. An exception that `progress` raises
    cancels a call, and leaves the workspace as it was.

    Args:
        scan: A scan, or a file that holds one.
        image: The initial image, as for `zoom`.
        progress: Called with a stage's name and the share of it that is done.
        keywords: Any of `zoom`'s. They hold for every call that does not give its own.
    """

    def __init__(
        self,
        scan: AnyScan,
        image: AnyImage | None = None,
        *,
        progress: Progress | None = None,
        **keywords: Any,
    ) -> None:
        self._keywords, self._progress = keywords, progress
        self._source: OpenScan | None = OpenScan(scan, image)
        settings = self._settings(ZoomSettings, {})
        try:
            with Job(settings, progress, self._open.home) as job:
                self._open.opened(job, settings, settings.signed)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def close(self) -> None:
        if self._source:
            self._source.close()
        self._source = None

    @property
    def overview(self) -> Image | Volume:
        """The initial image where it lies in the scan: the one given, or else a coarse one."""
        settings = self._settings(ZoomSettings, {})
        with Job(settings, self._progress, self._open.home) as job:
            images = self._open.opened(job, settings, settings.signed).initial.images
            return Volume.of(list(sliced(images))).unwrapped()

    def zoom(
        self, roi: Any = None, *, progress: Progress | None = None, **keywords: Any
    ) -> Result[Any] | list[Result[Any]]:
        settings = self._settings(ZoomSettings, {"roi": roi, **keywords})
        return zoom_boxes(self._open, settings, progress or self._progress)

    def sweep(self, roi: Any = None, *, progress: Progress | None = None, **keywords: Any) -> Sweep:
        settings = self._settings(SweepSettings, {"roi": roi, **keywords})
        return sweep_box(self._open, settings, progress or self._progress)

    def assess(
        self, roi: Any = None, *, progress: Progress | None = None, **keywords: Any
    ) -> Assessment:
        settings = self._settings(AssessSettings, {"roi": roi, **keywords})
        return assess_box(self._open, settings, progress or self._progress)

    def steps(
        self, roi: Any = None, *, progress: Progress | None = None, **keywords: Any
    ) -> Iterator[Result[Any]]:
        """One box as it sharpens: its FBP, then each iterate, and last what `zoom` gives.

        Work is done only while the next step is awaited, so leaving the loop cancels the rest.
        """
        settings = self._settings(ZoomSettings, {"roi": roi, **keywords})
        return zoom_in_steps(self._open, settings, progress or self._progress)

    @property
    def _open(self) -> OpenScan:
        if self._source is None:
            raise InputError("this Workspace is closed; open another.")
        return self._source

    def _settings(self, kind: type[Group], keywords: dict[str, Any]) -> Group:
        return settings_of(kind, self._keywords, **keywords)
