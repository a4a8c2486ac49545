"""Set-up that several runs share."""

import threading
from collections.abc import Callable
from typing import Generic

from lzoom_cli.model.errors import Remark, overhearing
from lzoom_cli.util.progress import Value
from lzoom_cli.util.threads import in_turn


class Once(Generic[Value]):
    """A value that the first to ask makes. Each who asks is told what was said on making it."""

    def __init__(self) -> None:
        self.is_made = False
        self._remarks: list[Remark] = []
        self._turn = threading.Lock()

    def get(self, make: Callable[[], Value]) -> Value:
        with in_turn(self._turn):
            for remark in dict.fromkeys(self._remarks):
                remark.say()
            if not self.is_made:
                with overhearing() as heard:
                    try:
                        self._value = make()
                    finally:  # What a cancelled call finished is kept, and will say nothing more.
                        self._remarks += heard
                self.is_made = True
        return self._value
