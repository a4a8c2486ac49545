"""Pictures as another detector would have taken them, by Lanczos's interpolation."""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.focus import lanczos
from lzoom_cli.modalities.ct.gaps import without_holes_in_views
from lzoom_cli.model.measurements import Measurements, Readings
from lzoom_cli.model.rays import Rays, view_blocks
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map, spans

_NODES = np.cos((np.arange(4) + 0.5) * np.pi / 4)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_UNMOVED = 0.005
"""In pixels."""


@dataclass(frozen=True, eq=False)
class Warp:
    """How far from each of a view's pixels its value is to be found."""

    powers: Array
    """Views x (rows, bins) x 4 x 4: bicubics in the row and the bin, which run from -1 to 1."""
    shape: tuple[int, ...]

    @classmethod
    def between(cls, target: ConeGeometry, source: ConeGeometry) -> "Warp":
        """Exact if they have one source. Otherwise the rays meet where they pass the axis."""
        rows, bins = (
            np.ravel((nodes + 1) / 2 * (count - 1))
            for nodes, count in zip(
                np.meshgrid(_NODES, _NODES, indexing="ij"), target.shape[1:], strict=True
            )
        )
        start = target.source[:, None]
        rays = target.pixels_mm(rows, bins) - start
        share = -(start * rays)[..., :2].sum(axis=2) / (rays[..., :2] ** 2).sum(axis=2)
        found = source.project(start + share[..., None] * rays)
        moves = np.stack([found[0] - rows, found[1] - bins], axis=1).reshape(-1, 2, 4, 4)
        moves[:, 0] *= target.rows > 1
        powers = np.einsum("ai,vkij,bj->vkab", _TO_POWERS, moves, _TO_POWERS, optimize=True)
        return cls(np.ascontiguousarray(powers), target.shape)

    @classmethod
    def shifting(cls, moves: Array, shape: tuple[int, ...]) -> "Warp":
        """By views x (rows, bins)."""
        powers = np.zeros((len(moves), 2, 4, 4))
        powers[..., 0, 0] = moves
        return cls(powers, shape)

    def __bool__(self) -> bool:
        return bool(np.abs(self.powers).sum(axis=(2, 3)).max() > _UNMOVED)

    def __call__(self, pictures: Array, weights: Array | None = None) -> Gaussian:
        """Of whole pictures without holes. What comes from beyond their edges has no weight."""
        every = Rays.all(self.shape)
        data, kept = np.empty((2, *self.shape), np.float32)
        weights = np.ones((1, 1, 1), np.float32) if weights is None else weights

        def fill(span: tuple[int, int]) -> None:
            rays = every.subset(cut := slice(*span))
            own = weights[cut] if weights.size > 1 else weights
            self.sample(Gaussian(pictures[cut], own), rays, rays, Gaussian(data[cut], kept[cut]))

        parallel_map(fill, spans(len(data)))
        return Gaussian(data, kept)

    def reach(self, rays: Rays) -> Rays:
        """The rays from which these are interpolated."""
        powers, ends = self.powers[rays.views], []
        windows = (rays.first_row, rays.height), (rays.first, rays.width)
        down, across = (
            self._scaled(first[:, None] + np.linspace(0, length - 1, 5), axis)[..., None]
            ** np.arange(4)
            for axis, (first, length) in enumerate(windows, 1)
        )
        moves = np.einsum("via,vkab,vjb->kvij", down, powers, across, optimize=True)
        for (first, length), move, count in zip(windows, moves, self.shape[1:], strict=True):
            low = np.floor(first + move.min(axis=(1, 2))).astype(np.int64) - lanczos.REACH
            high = np.ceil(first + length + move.max(axis=(1, 2))) + lanczos.REACH
            length = min(int((high - low).max()), count)
            ends.append((np.clip(low, 0, count - length), length))
        return Rays(rays.views, *ends[1], *ends[0])

    def sample(self, given: Gaussian, own: Rays, rays: Rays, out: Gaussian) -> None:
        """From the values of the rays `own` to those of `rays`."""
        corners = np.stack([rays.first_row, rays.first, own.first_row, own.first], axis=1)
        data, weights = (np.ascontiguousarray(a, np.float32) for a in (given.data, given.weights))
        steps = 2 / np.maximum(np.subtract(self.shape[1:], 1), 1)
        lanczos.sample(
            data, weights, self.powers[rays.views], steps, corners, out.data, out.weights
        )

    def _scaled(self, places: Array, axis: int) -> Array:
        return places * 2 / max(self.shape[axis] - 1, 1) - 1


@dataclass(frozen=True, eq=False)
class Warped:
    """A scan's measurements, warped as they are read. Each ray has the nearest one's weight."""

    source: Readings
    warp: Warp

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def loaded(self) -> Readings:
        return replace(self, source=self.source.loaded())

    def read(self, rays: Rays) -> Array:
        return self.take(rays).data

    def take(self, rays: Rays) -> Gaussian:
        data, weights = np.empty((2, *rays.shape), np.float32)

        def fill(span: tuple[int, int]) -> None:
            block = rays.subset(cut := slice(*span))
            taken = self.source.take(own := self.warp.reach(block))
            whole = without_holes_in_views(taken.data, taken.weights > 0)
            out = Gaussian(data[cut], weights[cut])
            self.warp.sample(Gaussian(whole, taken.weights), own, block, out)
            out.data[out.weights == 0] = 0

        parallel_map(fill, view_blocks(rays))
        return Gaussian(data, weights)

    def row(self, index: int) -> Measurements:
        """As a slice's measurements."""
        flat = Rays.all((self.shape[0], 1, self.shape[2]))
        return Measurements.of(self.take(replace(flat, first_row=np.array([index]))))
