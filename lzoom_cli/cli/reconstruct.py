"""`lzoom reconstruct`."""

from typing import Any

import lzoom_cli as lz
from lzoom_cli.cli.command import Report, ScanArgument


def reconstruct(scan: ScanArgument, **keywords: Any) -> Report:
    """Reconstruct the whole field of view: the first stage, on which to pick a box.

    Example: lzoom reconstruct scan.h5 -o first.dcm --size 256
    """
    return report_of(lz.reconstruct(scan, **keywords))


def report_of(result: "lz.Result[Any]") -> Report:
    misfits = {"before": result.misfit_before, "after": result.misfit}
    misfit = {when: value for when, value in misfits.items() if value is not None}
    facts = {
        "output": result.output,
        **({"roi": result.roi} if result.roi else {}),
        "lambda": result.lam,
        "lambda_raised_from": result.lam_raised_from,
        "iterations": result.iterations,
        "converged": result.converged,
        "slices": result.slices,
        "misfit": misfit,
        "outliers": result.outliers,
        **result.scores,
    }
    summary = f"wrote {result.output}"
    if misfit:
        fall = " to ".join(f"{value:.4g}" for value in misfit.values())
        summary += f": lambda {result.lam:g}"
        if result.lam_raised_from:
            summary += f" (raised from {result.lam_raised_from:g} for the model's error)"
        summary += f", {result.iterations} iterations, misfit {fall}"
    if scores := result.scores:
        summary += f", RMSE {scores['rmse']:.4g} (bicubic {scores['bicubic']['rmse']:.4g})"
    return Report(facts, summary)
