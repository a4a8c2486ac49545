"""The largest problems lzoom accepts, checked before any memory is taken."""

from lzoom_cli.model.errors import InputError

MAX_SIDE = 8192
MAX_VIEWS = 32768
MAX_BINS = 32768
MAX_RAYS = 2**26
MAX_CONE_SIDE = 16384
MAX_CONE_VIEWS = 2**18
MAX_SLICES = 32767
MAX_FACTOR = 16


def check_image_shape(shape: tuple[int, ...], what: str) -> None:
    slices, rows, columns = (1, *shape)[-3:]
    check_slice_count(slices, what)
    if not (1 <= rows <= MAX_SIDE and 1 <= columns <= MAX_SIDE):
        raise InputError(
            f"{what} is {columns} x {rows} pixels; lzoom takes 1 to {MAX_SIDE} along each side."
        )


def check_sinogram_shape(shape: tuple[int, ...], what: str) -> None:
    views, *_, bins = shape
    if not (1 <= views <= MAX_VIEWS and 1 <= bins <= MAX_BINS and views * bins <= MAX_RAYS):
        raise InputError(
            f"{what} has {views} views of {bins} bins; lzoom takes 1 to {MAX_VIEWS} views, "
            f"1 to {MAX_BINS} bins and at most {MAX_RAYS} rays a slice."
        )


def check_cone_shape(shape: tuple[int, ...], what: str) -> None:
    views, rows, bins = shape
    if not (
        1 <= views <= MAX_CONE_VIEWS and 1 <= min(rows, bins) <= max(rows, bins) <= MAX_CONE_SIDE
    ):
        raise InputError(
            f"{what} has {views} views of {bins} x {rows} pixels; lzoom takes 1 to "
            f"{MAX_CONE_VIEWS} views, of 1 to {MAX_CONE_SIDE} pixels along each side."
        )


def check_slice_count(count: int, what: str) -> None:
    if not 1 <= count <= MAX_SLICES:
        raise InputError(f"{what} has {count} slices; lzoom takes 1 to {MAX_SLICES}.")
