"""`Workspace`."""

from collections.abc import Callable, Iterator
from typing import Any, Self

from lzoom_cli.assessment.result import Assessment
from lzoom_cli.model.depth import sliced
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.results import Result, Sweep
from lzoom_cli.model.scan import Scan
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.run.provenance import has_lengths
from lzoom_cli.settings.base import Group
from lzoom_cli.settings.commands import AssessSettings, SweepSettings, ZoomSettings
from lzoom_cli.settings.solving import Zoom
from lzoom_cli.tasks import rivals
from lzoom_cli.tasks.assess import assess_box
from lzoom_cli.tasks.boxes import Pairing
from lzoom_cli.tasks.inputs import AnyImage, AnyScan
from lzoom_cli.tasks.keywords import settings_of
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.overviews import overviews
from lzoom_cli.tasks.solving import objective_of
from lzoom_cli.tasks.steps import stepwise, zoom_in_steps
from lzoom_cli.tasks.sweep import sweep_box
from lzoom_cli.tasks.zoom import zoom_boxes
from lzoom_cli.util.progress import Progress


class Workspace:
    """A scan that stays open, so that a further box repeats no set-up.

    It keeps the calibrated rays, the initial image, the frame and the latest backgrounds. Its
    methods give exactly what the functions of their names do. An exception that `progress` raises
    cancels a call, and leaves the workspace as it was. Several threads may call it at once.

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
        try:
            self._parts()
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
    def modality(self) -> str:
        """`ct`, `mri` or `pet`."""
        return str(self._parts()[0].acquisition.modality.name)

    @property
    def is_volume(self) -> bool:
        """Whether it is a cone beam, and not separate slices."""
        return self._parts().plane.grid.is_deep

    @property
    def has_lengths(self) -> bool:
        """Whether its millimetres are real, and not the detector's pixels for want of a pitch."""
        return has_lengths(self._parts())

    @property
    def overview(self) -> Image | Volume:
        """The initial image where it lies in the scan: the one given, or else a coarse one."""
        settings = self._settings(ZoomSettings, {})
        with Job(settings, self._progress, self._open.home) as job:
            opened = self._open.opened(job, settings, settings.signed)
            if opened.initial.own:
                opened.focuser.start(opened.initial.parts.planes)
            return Volume.of(list(sliced(opened.initial.images))).unwrapped()

    def overviews(self, *, progress: Progress | None = None) -> Iterator[Result[Any]]:
        """The whole field at once: the image that was given, or else a coarse FBP or its like.

        Going on does the set-up that all boxes share. If that focuses the scan, a later image shows
        it. The last result has the scan's findings.
        """
        settings = self._settings(ZoomSettings, {})
        return stepwise(overviews, self._open, settings, progress or self._progress)

    def boxes_mm(self, roi: Any = None, **keywords: Any) -> list[tuple[float, ...]]:
        """The boxes that `roi`, `roi_mm` and `roi_from` name, each as `roi_mm` in six numbers."""
        settings = self._settings(ZoomSettings, {"roi": roi, **keywords})
        with Job(settings, self._progress, self._open.home) as job:
            pairing = Pairing(
                job, self._open, settings, objective_of(settings), settings.only(Zoom)
            )
            return [request.roi_mm for request in pairing.requests]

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
        The latest box is kept ready, so that another `strength` costs only its iterations.
        """
        settings = self._settings(ZoomSettings, {"roi": roi, **keywords})
        return stepwise(zoom_in_steps, self._open, settings, progress or self._progress)

    def enlarged(
        self, roi: Any = None, *, progress: Progress | None = None, **keywords: Any
    ) -> Image | Volume:
        """A box of the initial image on the zoom's voxels, by bicubic interpolation."""
        return self._rival(rivals.enlarged, progress, {"roi": roi, **keywords})

    def matched_fbp(
        self, roi: Any = None, *, progress: Progress | None = None, **keywords: Any
    ) -> Image | Volume:
        """FBP on the zoom's voxels, smoothed by a Gaussian until its noise is the zoom's."""
        return self._rival(rivals.matched_fbp, progress, {"roi": roi, **keywords})

    def _rival(
        self,
        make: Callable[[Job, OpenScan, ZoomSettings], Volume],
        progress: Progress | None,
        keywords: dict[str, Any],
    ) -> Image | Volume:
        settings = self._settings(ZoomSettings, keywords)
        with Job(settings, progress or self._progress, self._open.home) as job:
            return make(job, self._open, settings).unwrapped()

    def _parts(self) -> Scan:
        settings = self._settings(ZoomSettings, {})
        with Job(settings, self._progress, self._open.home) as job:
            return self._open.opened(job, settings, settings.signed).initial.parts

    @property
    def _open(self) -> OpenScan:
        if self._source is None:
            raise InputError("this Workspace is closed; open another.")
        return self._source

    def _settings(self, kind: type[Group], keywords: dict[str, Any]) -> Group:
        return settings_of(kind, self._keywords, **keywords)
