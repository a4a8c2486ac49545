"""Tang's experiment: four boxes at factor 4 on `low-dose` scans, for three initial images.

The paper's methods get the lambda that is best for the truth, as in the paper. The default gets
its automatic one.
"""

from itertools import islice

from matplotlib.figure import Figure

from benchmarks.cases import NODULE, OUT, TEMPORAL, Case, Table
from lzoom_cli.inverse.solvers.driver import Solution
from lzoom_cli.model.choices import Model, PriorName, Weights
from lzoom_cli.model.scores import score
from lzoom_cli.settings.solving import Objective, Zoom
from lzoom_cli.tasks.problems.region import Region

BOXES = {
    "Temporal bone": ("head", *TEMPORAL),
    "Frontal sinus": ("head", 208, 32),
    "Nodule": ("chest", *NODULE),
    "Spine": ("chest", 208, 316),
}
INITIAL_IMAGES = {"Tuned": (256, 1.0), "Over-smoothed": (256, 8.0), "Coarse": (128, 1.0)}
LITERAL = Zoom(model=Model.RESAMPLE)
METHODS = {
    "LZFG-TV": (Objective(prior=PriorName.TV, weights=Weights.NONE), LITERAL),
    "LZFG-BM3D": (Objective(prior=PriorName.BM3D, weights=Weights.NONE), LITERAL),
    "Default": (Objective(), Zoom()),
}
ITERATIONS = 25


def curves(case):
    """Bicubic's PSNR, and each method's at every iteration."""
    first, found = case.first(), {}
    for name, (objective, settings) in METHODS.items():
        region = Region(first, case.box, objective, settings)
        problem = region.problem
        solver = problem.make_solver(problem.fit, problem.start)

        def curve(solver, lam, region=region):
            steps = islice(solver.iterates(lam), ITERATIONS)
            images = (region.result(Solution(x, 0, False), lam).image for x in steps)
            return [score(image, case.truth)["psnr"] for image in images]

        lam = region.choose().lam
        if name != "Default":
            lam = best_for_truth(lambda value, solver=solver: curve(solver, value)[-1], lam)
        found[name] = curve(problem.make_solver(problem.fit, problem.start), lam)
    return score(region.bicubic, case.truth)["psnr"], found


def best_for_truth(psnr, lam, ratio=2**0.5):
    best = psnr(lam)
    for step in 1 / ratio, ratio:
        for _ in range(12):
            if (score := psnr(lam * step)) <= best + 0.005:
                break
            lam, best = lam * step, score
    return lam


def main():
    table = Table("Initial image", "Box", "Bicubic, dB", *(f"{name}, gain" for name in METHODS))
    figure = Figure((13, 8), layout="constrained")
    rows = figure.subplots(len(INITIAL_IMAGES), len(BOXES), sharex=True)
    for (stage, (size, strength)), row in zip(INITIAL_IMAGES.items(), rows, strict=True):
        for (label, (name, x, y)), axes in zip(BOXES.items(), row, strict=True):
            bicubic, found = curves(Case(name, "low-dose", size, x, y, strength))
            gains = (f"{values[-1] - bicubic:+.1f}" for values in found.values())
            table.row(stage, label, f"{bicubic:.1f}", *gains)
            axes.axhline(bicubic, color="grey", linestyle="--", label="Bicubic")
            for method, values in found.items():
                axes.plot(range(1, len(values) + 1), values, label=method)
            axes.set_title(f"{label}, {stage.lower()} initial image", fontsize=10)
    figure.supxlabel("Iteration")
    figure.supylabel("PSNR, dB")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / "paper.png", dpi=80)


if __name__ == "__main__":
    main()
