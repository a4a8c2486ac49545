"""`lzoom reconstruct`."""

from dataclasses import replace
from typing import Any

import lzoom_cli as lz
from lzoom_cli.cli.command import Report, ScanArgument

_TRUER = "To use this image for itself, try --prior tv-hessian, which usually errs less than tv."


def reconstruct(scan: ScanArgument, **keywords: Any) -> Report:
    """Reconstruct the whole field of view: the initial image, on which to pick a box.

    Example: lzoom reconstruct scan.h5 -o first.dcm --size 256
    """
    report = report_of(result := lz.reconstruct(scan, **keywords))
    if result.misfit is None or {"prior", "denoiser"} & keywords.keys():
        return report
    return replace(report, summary=f"{report.summary}. {_TRUER}")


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
        **focus_facts(result),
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
        rivals = (
            f"{name} {scores[name]['rmse']:.4g}" for name in ("bicubic", "fbp") if name in scores
        )
        summary += f", RMSE {scores['rmse']:.4g} ({', '.join(rivals).replace('fbp', 'FBP')})"
    return Report(facts, summary)


def focus_facts(result: "lz.Result[Any]") -> dict[str, Any]:
    focus = {"focus": result.focus.facts} if result.focus else {}
    return focus | {"findings": [vars(finding) for finding in result.findings]}
