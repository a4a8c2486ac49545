"""What became of each row of a batch, kept in its folder for later runs and for other shards."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

from lzoom_cli.io.drafts import draft_for, remove_stale_drafts
from lzoom_cli.model.errors import Finding
from lzoom_cli.model.row_result import RowResult
from lzoom_cli.run.output import cannot_write
from lzoom_cli.util.hashing import hash_of

_FOLDER = ".lzoom-rows"


@dataclass(frozen=True)
class Receipt:
    result: RowResult
    asked: str = ""
    """The hash of the row's settings."""
    files: str = ""
    """Their `stamp`: of the row's inputs, and once it is done of its outputs too."""
    thumbnail: str = ""
    """A PNG, in base 64."""
    caption: str = ""


class Receipts:
    """A file for each row, so that shards never write the same one."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._input_stamp = folder / _FOLDER, cache(_stamp)

    def stamp(self, inputs: Iterable[Path], outputs: Iterable[Path]) -> str:
        """Each input is looked at once in a run, since a scan may have 30,000 files."""
        return hash_of([*map(self._input_stamp, inputs), *map(_stamp, outputs)])

    def read(self, stem: str) -> Receipt | None:
        with suppress(OSError, ValueError, TypeError, KeyError):
            kept = json.loads(self._file(stem).read_bytes())
            result = RowResult(**kept.pop("result"))
            findings = [Finding(**each) for each in result.findings]  # type: ignore[arg-type]
            return Receipt(replace(result, findings=findings), **kept)
        return None

    def write(self, stem: str, receipt: Receipt) -> None:
        file = self._file(stem)
        try:
            self._folder.mkdir(exist_ok=True)
            remove_stale_drafts(file)
            with draft_for(file) as draft:
                draft.write_text(json.dumps(asdict(receipt)))
                draft.replace(file)
        except OSError as error:
            raise cannot_write(self._folder.parent, error) from error

    def _file(self, stem: str) -> Path:
        return self._folder / f"{stem}.json"


def _stamp(path: Path) -> str:
    """It changes when a file does, or one in a folder, and is alike on all of a cluster's nodes."""
    found = []
    with suppress(OSError, ValueError):
        for file in sorted(path.iterdir()) if path.is_dir() else [path]:
            status = file.stat()
            found.append((file.name, status.st_size, status.st_mtime_ns))
    return hash_of(found)
