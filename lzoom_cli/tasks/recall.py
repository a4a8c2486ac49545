"""A solve's result in its output's record, and back, so that `--resume` need not repeat it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lzoom_cli.model.errors import Finding
from lzoom_cli.model.focus import Focus
from lzoom_cli.model.image import Plane, Record
from lzoom_cli.model.results import Result
from lzoom_cli.model.volume import Volume
from lzoom_cli.settings.base import Group
from lzoom_cli.tasks.outputs import read_back

_KEPT = (
    *("lam", "lam_raised_from", "iterations", "converged"),
    *("misfit", "misfit_before", "held_out", "outliers"),
)


def with_result(record: Record, result: Result[Any]) -> Record:
    kept = {name: value for name in _KEPT if (value := getattr(result, name)) is not None}
    if result.findings:
        kept["findings"] = [vars(finding) for finding in result.findings]
    return {**record, "result": kept | ({"focus": result.focus.facts} if result.focus else {})}


def without_outputs(settings: Group) -> Group:
    """For computing once more what a finished output does not hold."""
    dropped = "output", "figure", "window", "resume", "save_motion"
    return type(settings)(
        **{name: v for name, v in settings.given().items() if name not in dropped}
    )


def recalled(path: Path, record: Record, planes: Sequence[Plane]) -> Result[Volume]:
    """The result that a finished output holds, in slices. Its findings are said again."""
    images, kept = read_back(path, planes), dict(record["result"])
    focus = Focus(**kept.pop("focus")) if "focus" in kept else None
    for finding in kept.pop("findings", ()):
        Finding(**finding).noted().say()
    return Result(replace(images, record=record), **kept, focus=focus)
