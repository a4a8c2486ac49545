"""A resolution map as pieces of work: its choices, its chunks of points, and their assembly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from lzoom_cli.cli.batch import Batch
from lzoom_cli.model.grid import Shape
from lzoom_cli.model.scan import Acquisition
from lzoom_cli.resolution.dense import serial_blas
from lzoom_cli.resolution.result import ResolutionMap
from lzoom_cli.resolution.search import Finding
from lzoom_cli.run.pieces import Shared
from lzoom_cli.tasks.resolution import Resolution, Survey, check_memory
from lzoom_cli.tasks.resolution_site import Site
from lzoom_cli.util.machine import usable_memory_bytes
from lzoom_cli.util.progress import Progress


@dataclass(frozen=True)
class Mapper:
    """Maps one slice. Its dense matrices are made wherever its points are solved."""

    make_site: Callable[[], Site]
    settings: Resolution
    smaller: str
    """The flags that would shrink the problem."""

    def choose(self, precision: float | None, progress: Progress) -> tuple[float, float]:
        """Lambda, and the precision if none is given."""
        site = self._site()
        lam = site.choose_lambda(self.settings.method, progress)
        return lam, precision or site.default_precision()

    def run(
        self, batch: Batch, name: str, shape: Shape, lam: float, precision: float
    ) -> ResolutionMap:
        survey = Shared(partial(self._survey, lam, precision))
        count = self.settings.chunks(shape)
        chunks = batch.map(
            f"{name}-chunk", count, lambda chunk: partial(_solve, survey, chunk), "mapping", survey
        )
        return batch.once(f"{name}-map", partial(_assemble, survey, list(chunks)))

    def _site(self) -> Site:
        site = self.make_site()
        # The object may be wider than the grid.
        check_size(site.problem.fit.grid.shape, site.scan.acquisition, self.smaller)
        return site

    def _survey(self, lam: float, precision: float, progress: Progress) -> Survey:
        return Survey(self._site(), self.settings, lam, precision, progress)


def _solve(survey: Shared[Survey], chunk: int, progress: Progress) -> list[Finding]:
    ready = survey.get(progress)
    progress("mapping", 0.0)
    with serial_blas():
        return ready.solve(chunk)


def _assemble(
    survey: Shared[Survey], chunks: Sequence[Sequence[Finding]], progress: Progress
) -> ResolutionMap:
    return survey.get(progress).assemble(chunks)


def check_size(shape: Shape, acquisition: Acquisition, smaller: str) -> None:
    check_memory(shape, acquisition, usable_memory_bytes(), smaller)
