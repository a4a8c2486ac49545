"""Anderson's acceleration of a fixed-point iteration."""

from collections import deque
from collections.abc import Callable

import numpy as np

from lzoom_cli.util.arrays import Array

_MEMORY = 7
_DAMPING = 1e-3


class Anderson:
    """Mixes the last few states so that the same mix of the moves that led to them is least.

    `pair(move)` gives (u, Mu): the move's coordinates, and the metric applied to them.
    """

    def __init__(self, pair: Callable[[Array], tuple[Array, Array]]) -> None:
        self._pair = pair
        self._start: Array | None = None
        self._past: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self._products = np.zeros((0, 0))

    def forget(self) -> None:
        """The iteration is about to change."""
        self._start = None
        self._past.clear()

    def mix(self, state: Array) -> None:
        """Improve, in place, what the iteration has made of the state that the last call left."""
        if self._start is not None:
            move, weighted = self._pair(state - self._start)
            size = move @ weighted
            if not size > 0 or (self._past and size > 2 * self._products[-1, -1]):
                self._past.clear()
            if size > 0:
                self._past.append((state.copy(), weighted))
                weights = self._weights(np.array([move @ other for _, other in self._past]))
                state[:] = sum(w * past for w, (past, _) in zip(weights, self._past, strict=True))
        self._start = state.copy()

    def _weights(self, newest: Array) -> Array:
        dropped = len(self._products) + 1 - len(newest)
        products = np.pad(self._products[dropped:, dropped:], (0, 1))
        products[-1] = products[:, -1] = newest
        self._products = products
        damped = products + _DAMPING * np.diag(products.diagonal())
        weights = np.linalg.solve(damped, np.ones(len(newest)))
        return weights / weights.sum()
