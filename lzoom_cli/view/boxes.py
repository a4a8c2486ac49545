"""What the page may say of a box, and the list of the boxes made."""

import re
import shlex
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from lzoom_cli.model.choices import Focusing, PriorName
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Record
from lzoom_cli.run.protocol import overruled
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.commands import ZoomSettings
from lzoom_cli.settings.kinds import SWITCH


@dataclass(frozen=True)
class Asked:
    """Numbers and fixed choices: never a file's name, nor code."""

    roi_mm: tuple[float, ...]
    strength: float
    prior: PriorName | None
    focus: Focusing

    @classmethod
    def of(cls, sent: Mapping[str, Any]) -> "Asked":
        given = {name: sent.get(name) for name in cls.__dataclass_fields__}
        checked = ZoomSettings(**{name: v for name, v in given.items() if v is not None})
        if len(checked.roi_mm) != 1:
            raise InputError("no box is named; give its centre and its size.")
        return cls(checked.roi_mm[0], checked.strength, checked.prior, checked.focus)

    @property
    def keywords(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def command(self, inputs: Sequence[str], usual: Mapping[str, Any], output: str) -> str:
        """That gives the same voxels. `usual` are the viewer's own settings."""
        beaten = overruled(self.keywords.keys())
        kept = {name: value for name, value in usual.items() if name not in beaten}
        flags = _flags(ZoomSettings(**kept, **self.keywords))
        return shlex.join(["lzoom", "zoom", *inputs, *flags, "-o", output])


def _flags(settings: ZoomSettings) -> Iterator[str]:
    for name, value in settings.given().items():
        kind = settings.options()[name].kind
        if kind is SWITCH:
            yield flag_of(name)
        else:
            yield from (
                f"{flag_of(name)}={_typed(v)}" for v in (value if kind.repeats else [value])
            )


def _typed(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_typed, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


class Boxes:
    """Shared by all tabs. A tab names a box by a key of its own making, and people by a number."""

    def __init__(self) -> None:
        self._listed: dict[str, tuple[int, Asked]] = {}
        self._made, self._turn = 0, threading.Lock()

    def keep(self, key: Any, asked: Asked) -> int:
        """Its number."""
        if not (isinstance(key, str) and re.fullmatch(r"[a-z\d]{1,32}", key)):
            raise InputError("the box has no key; reload the page.")
        with self._turn:
            if key in self._listed:
                number = self._listed[key][0]
            else:
                number = self._made = self._made + 1
            self._listed[key] = number, asked
        return number

    def remove(self, key: str) -> None:
        with self._turn:
            self._listed.pop(key, None)

    @property
    def facts(self) -> list[Record]:
        with self._turn:
            return [
                {"key": key, "number": number, **asdict(asked)}
                for key, (number, asked) in self._listed.items()
            ]
