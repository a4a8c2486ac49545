"""From the motion settings to scans that move."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.motion.field import Motion, check_motion_size
from lzoom_cli.modalities.ct.motion.frames import Frames
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.modalities.ct.setup import view_order
from lzoom_cli.model.choices import FrameOrder, MotionSource
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Plane
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.scan import Part
from lzoom_cli.settings.geometry import Framing
from lzoom_cli.settings.measured import Setup


class Fields(Protocol):
    """Displacement fields from files, one for each frame or for each but the first."""

    def __len__(self) -> int: ...

    def motion(self, plane: Plane, frames: int | None = None) -> Motion: ...


class Framer:
    """What `simulate` or `import` was told of a scan's frames, its list of them already read."""

    def __init__(self, settings: Framing, fields: Fields | None) -> None:
        given = len(fields) if fields and settings.frames is None else settings.frames
        self._fields, self._frames = fields, None
        self.recorded: dict[str, Any] = {}
        if isinstance(given, int):
            self._frames = Frames(given, settings.frame_order or FrameOrder.INTERLEAVED)
        elif settings.frame_order:
            raise InputError("--frame-order goes with --frames N; give both, or neither.")
        elif given:
            self._frames = Frames.labelled(np.array(given))
        if frames := self._frames:
            check_motion_size(frames.count, (1, 1))
            order = frames.order if frames.listed is None else "listed"
            motion = MotionSource.FILE if fields else None
            self.recorded = {"frames": frames.count, "frame_order": order, "motion": motion}

    def keywords(self, plane: Plane) -> dict[str, Any]:
        """The `frames` of a simulation, and their `motion` if it was given; none if it is still."""
        frames, fields = self._frames, self._fields
        motion = fields.motion(plane, frames.count) if fields and frames else None
        return {"frames": frames, "motion": motion} if frames else {}

    def framed(self, part: Part, setup: Setup) -> Part:
        """A measured part with its frames, and their motion if that was given.

        Frames count the views as `setup` lists them, whereas the part has them sorted by angle.
        """
        if not (self._frames and isinstance(still := part.acquisition, Ct)):
            return part
        motion = self.keywords(part.plane)["motion"] or Motion.unknown(self._frames.count)
        moving = Moving(still, self._frames.of_views(still.geometry.views), motion)
        frame_of_view = moving.frame_of_view[view_order(setup, still.geometry.views)]
        return replace(part, acquisition=replace(moving, frame_of_view=frame_of_view))


def compensated(
    part: Part,
    source: MotionSource | None,
    fields: Fields | None,
    estimate: Callable[[Moving, Likelihood, Grid], Motion],
) -> Part:
    """The part with the motion that `source` asks for."""
    moving = part.acquisition
    if not isinstance(moving, Moving):
        if source in (None, MotionSource.NONE):
            return part
        raise InputError(
            "the scan has no frames, so --motion has nothing to move; simulate or import it "
            "with --frames."
        )
    if fields:
        moving = replace(moving, motion=fields.motion(part.plane, len(moving.motion)))
    elif source == MotionSource.ESTIMATE:
        moving = replace(moving, motion=estimate(moving, part.likelihood, part.plane.grid))
    elif source == MotionSource.NONE:
        moving = moving.still
    elif not moving.motion.is_known:
        fault = "the scan has frames but stores no motion"
        if source == MotionSource.STORED:
            raise InputError(f"{fault}; give --motion estimate or --motion FILE.")
        warn(f"{fault}, so it is taken as still; try --motion estimate.")
        moving = moving.still
    return replace(part, acquisition=moving)


def motion_of(part: Part) -> Motion:
    if not isinstance(part.acquisition, Moving):
        raise InputError("there is no motion to save; drop --save-motion, or give --motion.")
    return part.acquisition.motion
