"""The options of scans that move."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from lzoom_cli.cli.options import Panel
from lzoom_cli.model.choices import FrameOrder

MOTION = Panel("Motion")

MotionFlag = Annotated[
    list[str] | None,
    MOTION(
        "--motion stored|none|estimate|FILE",
        "How a scan's frames moved; by default, as it stores. FILE is ITK's displacement fields: "
        "one file of all frames, a folder, or one flag for each.",
    ),
]
SaveMotion = Annotated[
    Path | None, MOTION("--save-motion FILE.nii", "Also write the motion used, for --motion FILE.")
]


@dataclass(frozen=True)
class FrameOptions:
    """Those of `simulate` and `import`."""

    frames: Annotated[
        str | None,
        MOTION("--frames N|FILE", "The frames of a moving CT scan, or a list of each view's."),
    ] = None
    frame_order: Annotated[
        FrameOrder | None, MOTION("--frame-order", "How N frames share the views; interleaved.")
    ] = None
    motion: Annotated[
        list[str] | None,
        MOTION(
            "--motion FILE",
            "The frames' displacement fields, as ITK writes them: one file of all frames, a "
            "folder, or one flag for each.",
        ),
    ] = None
