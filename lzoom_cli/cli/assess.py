"""`lzoom assess`."""

from typing import Any

import lzoom_cli as lz
from lzoom_cli.cli.command import Report, ScanArgument
from lzoom_cli.cli.reconstruct import report_of
from lzoom_cli.cli.zoom import InitialImageArgument


def assess(scan: ScanArgument, image: InitialImageArgument = None, **keywords: Any) -> Report:
    """Measure the noise, the resolution and the detectability of lesions in one zoom.

    It takes zoom's flags, and describes exactly that zoom. DIR gets the zoom, maps of its noise and
    FWHM, tables of the TTF, the NPS and the lesions, and index.html.

    Example: lzoom assess scan.h5 first.dcm --roi 66,96,50,50 -o report/ --lesion 6,100
    """
    found, output = lz.assess(scan, image, **keywords), keywords["output"]
    facts = {**report_of(found.zoom).facts, "output": output, **found.summary["facts"]}
    return Report(facts, f"wrote {output}: open index.html", found.summary["text"])
