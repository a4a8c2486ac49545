"""A small scan of the sample phantom, and its initial image."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support import ROOT, lzoom


@dataclass(frozen=True)
class Job:
    source: Path
    scan: Path
    first: Path
    roi = "--roi=17,15,22,18"

    def zoom(self, output, *flags, first=None, expect=0):
        roi = [] if any(str(flag).startswith("--roi") for flag in flags) else [self.roi]
        first = first or self.first
        return lzoom("zoom", self.scan, first, "-o", output, "--json", *roi, *flags, expect=expect)


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    job = Job(ROOT / "sample_data" / "phantom.dcm", folder / "scan.h5", folder / "first.dcm")
    lzoom("simulate", job.source, "-o", job.scan, "--views", 120, "--bins", 320)
    lzoom("reconstruct", job.scan, "-o", job.first, "--size", 64)
    return job
