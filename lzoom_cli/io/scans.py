"""Any file that can stand where a scan is wanted."""

from pathlib import Path

import h5py

from lzoom_cli.core.errors import InputError
from lzoom_cli.core.image import Stack
from lzoom_cli.core.scan import Scan
from lzoom_cli.io.faults import reading
from lzoom_cli.io.scan_file import is_scan_file, read_scan_file


def read_scans(path: Path) -> Stack[Scan]:
    with reading(path, "a scan"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                if is_scan_file(file):
                    return read_scan_file(path)
        if path.is_dir() or path.name.lower().endswith((".nii", ".nii.gz", ".dcm")):
            raise InputError(
                f"{path} is an image, but lzoom needs the scan's measurements; give the raw data "
                "(see `lzoom import`). Simulating them from the image adds no detail."
            )
        path.stat()
    raise InputError(f"{path} is not an lzoom scan; make one with `lzoom import`.")
