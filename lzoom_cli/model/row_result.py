"""What `batch` returns."""

from collections.abc import Sequence
from dataclasses import dataclass

from lzoom_cli.model.errors import Finding
from lzoom_cli.model.image import Record

DONE, FAILED, PENDING = "done", "failed", "pending"


@dataclass(frozen=True)
class RowResult:
    """What became of one row of a table.

    Attributes:
        status: `done` or `failed`; or `pending`, until some run or shard has come to it.
        output: Its file or folder, within the batch's folder.
        misfit: The zoom's RMS residual, in standard deviations of the noise.
        flags: `only air` and `lacks views`, if so; and why anything has no size.
        error: Why it failed.
        assessment: With `assess`, its summary: `facts` and `text`.
    """

    name: str
    status: str = PENDING
    output: str | None = None
    misfit: float | None = None
    lam: float | None = None
    flags: Sequence[str] = ()
    findings: Sequence[Finding] = ()
    warnings: Sequence[str] = ()
    error: str | None = None
    assessment: Record | None = None
