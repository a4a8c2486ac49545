"""Any file that can stand where a scan is wanted: lzoom's own, or one that describes itself."""

from pathlib import Path

from lzoom_cli.io.scan_file import is_scan_file, read_scan_file
from lzoom_cli.model.image import Stack
from lzoom_cli.model.scan import Scan


def read_scans(path: Path) -> Stack[Scan]:
    if is_scan_file(path):
        return read_scan_file(path)
    from lzoom_cli.io.kspace import KSpaceSetup, is_kspace, read_kspace
    from lzoom_cli.io.measured import read_self_describing

    if is_kspace(path):
        return read_kspace(path, KSpaceSetup())
    return read_self_describing(path)
