"""Each slice's study and the name of its units: the first slice's, and how the others differ."""

import json
from dataclasses import dataclass, field
from typing import Any, Self

import h5py

from lzoom_cli.io.scan_file.fields import get_text, put_text
from lzoom_cli.model.image import Study
from lzoom_cli.model.scan import Part

_CHANGES = "lzoom/slice_changes"


@dataclass
class Labels:
    units: str = ""
    study: Study = field(default_factory=dict)
    changes: list[dict[str, Any]] = field(default_factory=list)
    """Each slice's `units` and `study`, where they differ. None removes a keyword."""

    def add(self, part: Part) -> None:
        if not self.changes:
            self.units, self.study = part.units.name, dict(part.study)
        keywords = sorted({*self.study, *part.study})
        own = {k: part.study.get(k) for k in keywords if part.study.get(k) != self.study.get(k)}
        units = {} if part.units.name == self.units else {"units": part.units.name}
        self.changes.append({**units, "study": own} if own else units)

    def write(self, file: h5py.File) -> None:
        put_text(file, "lzoom/units/name", self.units)
        put_text(file, "lzoom/study", json.dumps(self.study))
        if any(self.changes):
            put_text(file, _CHANGES, json.dumps(self.changes))

    @classmethod
    def read(cls, file: h5py.File, slices: int) -> Self:
        changes = json.loads(get_text(file, _CHANGES)) if _CHANGES in file else [{}] * slices
        if len(changes) != slices:
            raise ValueError(f"{_CHANGES} has {len(changes)} slices, not {slices}")
        study = json.loads(get_text(file, "lzoom/study"))
        return cls(get_text(file, "lzoom/units/name"), dict(study), changes)

    def of(self, index: int) -> tuple[str, Study]:
        own = self.changes[index]
        study = {**self.study, **own.get("study", {})}
        texts = {keyword: str(text) for keyword, text in study.items() if text is not None}
        return str(own.get("units", self.units)), texts
