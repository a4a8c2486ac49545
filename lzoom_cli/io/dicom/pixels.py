"""Open a file without reading its pixels, and later read the stored values of one frame."""

import os
import warnings
from dataclasses import dataclass
from functools import lru_cache
from io import BufferedReader, BytesIO, FileIO
from pathlib import Path
from typing import Any, BinaryIO, cast

from pydicom import Dataset, dcmread, uid
from pydicom.dataelem import RawDataElement
from pydicom.encaps import get_frame
from pydicom.pixels import as_pixel_options, get_decoder

from lzoom_cli.io.dicom import decoder
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.util.arrays import Array

PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
SYNTAX_BY_ENCODING: dict[tuple[bool | None, bool | None], uid.UID] = {
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}


class _File(BufferedReader):
    """Python reserves as much as a read asks for, and a damaged length can ask for gigabytes."""

    def __init__(self, path: Path | str, mode: str = "rb") -> None:
        super().__init__(FileIO(str(path), mode))
        self._size = os.fstat(self.fileno()).st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self._size))


def silence_pydicom() -> None:
    """It remarks on every departure from the standard, and few files have none."""
    # A filter that stays in place is safe among threads, which `catch_warnings` is not.
    warnings.filterwarnings("ignore", module="pydicom")


def open_dataset(path: Path) -> Dataset:
    silence_pydicom()
    with _File(path) as file:
        head = file.read(132)
        file.seek(0)
        if head.startswith(b"DICM") and not head.endswith(b"DICM"):
            return dcmread(BytesIO(bytes(128) + file.read()), defer_size=1024)
        dataset = dcmread(file, defer_size=1024, force=True)
    if dataset.buffer is None:
        dataset.fileobj_type = _File  # What pydicom reopens it with, for a deferred element.
    return dataset


def pixel_keyword(dataset: Dataset) -> str | None:
    return next((keyword for keyword in PIXEL_KEYWORDS if keyword in dataset), None)


@dataclass(frozen=True, eq=False)
class PixelData:
    """Where a file's pixels are, and how they are encoded."""

    path: Path
    syntax: uid.UID
    offset: int
    in_memory: bool
    """Whether `offset` counts in bytes that must first be unpacked, and not in the file's."""
    options: dict[str, Any]

    @classmethod
    def locate(cls, path: Path, dataset: Dataset, count: int) -> "PixelData":
        check_image_shape((dataset.Rows, dataset.Columns), str(path))
        syntax = dataset.file_meta.get("TransferSyntaxUID")
        syntax = uid.UID(syntax or SYNTAX_BY_ENCODING[dataset.original_encoding])
        if not syntax.is_transfer_syntax or syntax in uid.MPEGTransferSyntaxes:
            raise InputError(
                f"{path} has a transfer syntax that lzoom cannot decode ({syntax.name!r}); "
                "export it uncompressed."
            )
        keyword = str(pixel_keyword(dataset))
        element = cast(RawDataElement, dataset.get_item(keyword, keep_deferred=True))
        buffer = getattr(dataset, "buffer", None)
        if not syntax.is_encapsulated:
            size = len(buffer.getvalue()) if buffer else path.stat().st_size
            held = min(element.length, size - element.value_tell)
            needed = count * dataset.Rows * dataset.Columns * dataset.BitsAllocated // 8
            if held < needed:
                raise EOFError(f"it holds {held} of {needed} bytes of pixels")
        options = as_pixel_options(
            dataset, number_of_frames=count, pixel_keyword=keyword, pixel_vr=element.VR or "OW"
        )
        return cls(path, syntax, element.value_tell, buffer is not None, options)

    def frame(self, index: int) -> Array:
        file: BinaryIO = BytesIO(_unpacked(self)) if self.in_memory else _File(self.path)
        with file:
            file.seek(self.offset)
            if not self.syntax.is_encapsulated or self.syntax == uid.RLELossless:
                return get_decoder(self.syntax).as_array(file, index=index, **self.options)[0]
            options: dict[str, Any] = self.options | {"number_of_frames": 1}
            codestream = get_frame(
                file,
                index,
                number_of_frames=self.options["number_of_frames"],
                extended_offsets=options.pop("extended_offsets", None),
            )
        try:
            return decoder.decode(self.syntax, codestream, options)
        except NotImplementedError as error:
            raise InputError(
                f"{self.path} is {self.syntax.name} of a kind that only a GPL decoder reads; "
                "install it with `pip install pylibjpeg-libjpeg`, or export the file uncompressed."
            ) from error


@lru_cache(maxsize=1)
def _unpacked(pixels: PixelData) -> bytes:
    return cast(Any, open_dataset(pixels.path)).buffer.getvalue()
