"""Any file that can stand where a scan is wanted: lzoom's own, or one that describes itself."""

from pathlib import Path

from lzoom_cli.io.kspace import read as kspace
from lzoom_cli.io.measured import read as measured
from lzoom_cli.io.scan_file import is_scan_file, read_scan_file
from lzoom_cli.model.scan import Scan
from lzoom_cli.settings.kspace import MriImport


def read_scan(path: Path, glance: bool = False) -> Scan:
    """With `glance`, a measured cone-beam scan is only sampled, and is fit only to be described."""
    if is_scan_file(path):
        return read_scan_file(path)
    if kspace.is_kspace(path):
        return kspace.read_kspace(path, MriImport())[0]
    return measured.read_self_describing(path, glance)
