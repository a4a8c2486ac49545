"""The one object that `--json` prints, whether the command succeeds or fails."""

import json
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from lzoom_cli.util.plain import plain


@dataclass
class JsonResult:
    is_wanted: bool = False
    warnings: list[str] = field(default_factory=list)

    def print(self, facts: Mapping[str, Any]) -> None:
        """Only once, and only if it is wanted."""
        if self.is_wanted:
            self.is_wanted = False
            print(json.dumps(plain({**facts, "warnings": self.warnings}), allow_nan=False))


current: ContextVar[JsonResult] = ContextVar("json_result")
