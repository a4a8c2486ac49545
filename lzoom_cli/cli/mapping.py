"""A resolution map as pieces of work: its choices, its chunks of points, and their assembly."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import isqrt, prod
from pathlib import Path

from lzoom_cli.cli.batch import Batch
from lzoom_cli.cli.batch.pieces import Shared
from lzoom_cli.core.errors import InputError
from lzoom_cli.core.progress import Progress
from lzoom_cli.core.resolution.dense import serial_blas
from lzoom_cli.core.resolution.result import ResolutionMap
from lzoom_cli.core.resolution.search import Finding
from lzoom_cli.core.scan import Acquisition
from lzoom_cli.tasks.resolution import Resolution, Survey, memory_bytes
from lzoom_cli.tasks.resolution_site import Site

_USABLE_MEMORY = 0.8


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
        self, batch: Batch, name: str, shape: tuple[int, int], lam: float, precision: float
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


def check_size(shape: tuple[int, int], acquisition: Acquisition, smaller: str) -> None:
    needed, usable = memory_bytes(prod(shape), acquisition), _usable_memory()
    if needed > usable:
        side = isqrt(prod(shape))
        while side > 1 and memory_bytes(side**2, acquisition) > usable:
            side -= 1
        raise InputError(
            f"a resolution map of a problem of {shape[1]} x {shape[0]} pixels needs "
            f"{needed / 1e9:,.1f} GB, and this machine holds about {side} x {side}; {smaller}"
        )


def _usable_memory() -> float:
    """Most of the machine's, or of the container's where that is less."""
    total = 16e9  # Windows has no sysconf.
    with suppress(AttributeError, ValueError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return _USABLE_MEMORY * total
