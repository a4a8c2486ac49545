"""From the motion flags to scans that move."""

import pickle
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lzoom_cli.cli.motion_options import FrameOptions
from lzoom_cli.cli.session import Session
from lzoom_cli.io.image_files import NIFTI_ENDINGS
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.motion.field import Motion, check_motion_size
from lzoom_cli.modalities.ct.motion.frames import Frames
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.model.choices import FrameOrder, MotionSource
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Plane, Stack
from lzoom_cli.model.scan import Scan

if TYPE_CHECKING:
    from lzoom_cli.io.displacements import Displacements


class Framing:
    """What `simulate` or `import` was told of a scan's frames."""

    def __init__(self, session: Session, options: FrameOptions) -> None:
        self._fields = _displacements(session, options.motion) if options.motion else None
        text = options.frames or (str(len(self._fields)) if self._fields else None)
        self.frames = _frames(session, text, options.frame_order)

    @property
    def settings(self) -> dict[str, Any]:
        if self.frames is None:
            return {}
        order = self.frames.order if self.frames.listed is None else "listed"
        motion = MotionSource.FILE if self._fields else None
        return {"frames": self.frames.count, "frame_order": order, "motion": motion}

    def motion(self, plane: Plane) -> Motion | None:
        if self._fields and self.frames:
            return self._fields.motion(plane, self.frames.count)
        return None

    def measured(self, scan: Scan) -> Scan:
        """A measured scan with its frames, and their motion if that was given."""
        still = scan.acquisition
        if self.frames is None:
            return scan
        if not isinstance(still, Ct):
            raise InputError(f"--frames is for CT, not {still.modality.upper()}; leave it out.")
        motion = self.motion(scan.plane) or Motion.unknown(self.frames.count)
        moving = Moving(still, self.frames.of_views(still.geometry.views), motion)
        return replace(scan, acquisition=moving)


def motion_source(names: Sequence[str] | None) -> MotionSource | None:
    """What `--motion` asks for, in a word that names no file."""
    words = [MotionSource(n) for n in names or [] if n in list(MotionSource) and n != "file"]
    if words and names and len(names) > 1:
        raise InputError(f"--motion {words[0]} stands alone; repeat the flag only for files.")
    return words[0] if words else MotionSource.FILE if names else None


class Compensation:
    """Gives each slice of a scan the motion that `--motion` asks for. An estimate is made once."""

    def __init__(self, session: Session, names: Sequence[str] | None) -> None:
        self._session, self._source = session, motion_source(names)
        from_files = names and self._source == MotionSource.FILE
        self._fields = _displacements(session, names) if names and from_files else None
        self._warn_once = cache(warn)

    def __call__(self, scan: Scan, index: int) -> Scan:
        moving, source = scan.acquisition, self._source
        if not isinstance(moving, Moving):
            if source in (None, MotionSource.NONE):
                return scan
            raise InputError(
                "the scan has no frames, so --motion has nothing to move; simulate or import it "
                "with --frames."
            )
        if self._fields:
            moving = replace(moving, motion=self._fields.motion(scan.plane, len(moving.motion)))
        elif source == MotionSource.ESTIMATE:
            moving = replace(moving, motion=self._estimate(scan, moving, index))
        elif source == MotionSource.NONE:
            moving = moving.still
        elif not moving.motion.is_known:
            fault = "the scan has frames but stores no motion"
            if source == MotionSource.STORED:
                raise InputError(f"{fault}; give --motion estimate or --motion FILE.")
            self._warn_once(f"{fault}, so it is taken as still; try --motion estimate.")
            moving = moving.still
        return replace(scan, acquisition=moving)

    def given(self, plane: Plane) -> Motion | None:
        """What the files hold for a slice."""
        return self._fields.motion(plane, len(self._fields)) if self._fields else None

    def _estimate(self, scan: Scan, moving: Moving, index: int) -> Motion:
        from lzoom_cli.modalities.ct.motion.estimation import estimate_motion

        file = self._session.scratch / f"motion-{index}"
        if not file.exists():
            self._session.progress("estimating motion", 0.0)
            with self._session.clock.solving():
                motion = estimate_motion(moving, scan.likelihood, scan.plane.grid)
            file.write_bytes(pickle.dumps(motion))  # A volume's estimates would fill the memory.
        return pickle.loads(file.read_bytes())


def motion_target(session: Session, path: Path, scans: Stack[Scan]) -> Path:
    """The checked output of `--save-motion`."""
    from lzoom_cli.io.nifti.affine import check_planes

    if not path.name.lower().endswith(NIFTI_ENDINGS):
        raise InputError(f"--save-motion is {path}; give a name that ends in .nii or .nii.gz.")
    target = session.target(str(path)).path
    check_planes(scans.planes, target)
    if not isinstance(scans[0].acquisition, Moving):
        raise InputError("there is no motion to save; drop --save-motion, or give --motion.")
    return target


def write_motion(path: Path, scans: Stack[Scan]) -> None:
    from lzoom_cli.io.displacements import write_displacements

    acquisitions = (scan.acquisition for scan in scans)
    motions = (moving.motion for moving in acquisitions if isinstance(moving, Moving))
    write_displacements(path, scans.planes, list(motions))


def _displacements(session: Session, names: Sequence[str]) -> "Displacements":
    from lzoom_cli.io.displacements import Displacements

    return Displacements([session.source(Path(name)) for name in names])


def _frames(session: Session, text: str | None, order: FrameOrder | None) -> Frames | None:
    from lzoom_cli.io.text import read_list

    counted = text is not None and text.removeprefix("-").isdecimal() and len(text) < 20
    if order and not counted:
        raise InputError("--frame-order goes with --frames N; give both, or neither.")
    if text is None:
        return None
    if counted:
        frames = Frames(int(text), order or FrameOrder.INTERLEAVED)
    else:
        frames = Frames.labelled(read_list(session.source(Path(text)), "frames"))
    check_motion_size(frames.count, (1, 1))
    return frames
