"""`lzoom sweep`."""

from pathlib import Path
from typing import Any

import lzoom_cli as lz
from lzoom_cli.cli.command import Report, ScanArgument
from lzoom_cli.cli.reconstruct import focus_facts
from lzoom_cli.cli.zoom import InitialImageArgument


def sweep(scan: ScanArgument, image: InitialImageArgument = None, **keywords: Any) -> Report:
    """Zoom one box at a series of lambdas, and write a page on which to compare them.

    DIR gets the images, sweep.csv, contact-sheet.png and index.html.

    Example: lzoom sweep scan.h5 first.dcm --roi 66,96,50,50 -o path/
    """
    path = lz.sweep(scan, image, **keywords)
    steps = [
        {"file": Path(str(step.output)).name, "lambda": step.lam, "misfit": step.misfit}
        | {"held_out_error": step.held_out, **step.scores}
        for step in path
    ]
    facts = {
        "lambda": path.chosen.lam,
        "iterations": path.iterations,
        "converged": all(step.converged for step in path),
        "slices": path.chosen.slices,
        "steps": steps,
        **focus_facts(path.chosen),
    }
    summary = f"wrote {keywords['output']}: open index.html; lambda {path.chosen.lam:g} is marked"
    return Report(facts, summary)
