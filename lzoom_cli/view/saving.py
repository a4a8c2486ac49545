"""Where the viewer's results go: under `-o` by names of its own, or else to the browser."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lzoom_cli as lz
from lzoom_cli.model.errors import InputError
from lzoom_cli.view.stream import Message

_ENDINGS = {"nifti": ".nii.gz", "dicom": ".dcm", "tiff": ".tif"}


class Saving:
    """It never replaces a file. `scratch` is a private folder that goes when the viewer does."""

    def __init__(self, folder: Path | None, inputs: Sequence[str], scratch: Path) -> None:
        self.folder, self._scratch = folder, scratch
        if folder is None:
            return
        if any(folder.resolve() == Path(name).resolve() for name in inputs):
            raise InputError(f"the output {folder} is an input too; give -o another folder.")
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder} cannot be made a folder: {error.strerror}.") from None
        if not os.access(folder, os.W_OK):
            raise InputError(f"{folder} is not writable; give -o another folder.")

    def save(self, zoom: "lz.Result[Any]", number: int, kind: Any) -> Message:
        if not (isinstance(kind, str) and kind in _ENDINGS):
            raise InputError(f"a zoom is saved as one of {', '.join(_ENDINGS)}.")
        is_series = kind == "dicom" and zoom.slices > 1
        with self.place(f"box-{number}", "" if is_series else _ENDINGS[kind]) as path:
            lz.write(f"{path}/" if is_series else path, zoom)
            if self.folder:
                return Message("saved", {"path": str(path)})
            if is_series:
                path = Path(shutil.make_archive(str(path), "zip", path.parent, path.name))
            return Message("download", {"name": path.name}, path.read_bytes())

    @contextmanager
    def place(self, stem: str, ending: str = "") -> Iterator[Path]:
        """A free name. Without a folder, what is written there lasts only for the block."""
        with TemporaryDirectory(dir=self._scratch) as passing:
            stems = chain([stem], (f"{stem}-{k}" for k in count(2)))
            paths = (Path(self.folder or passing, each + ending) for each in stems)
            yield next(path for path in paths if not os.path.lexists(path))
