"""Douglas-Rachford steps towards the image of S that maximises `aim.d`.

The departure d is split from its copies (y, s) = (d, Bd), which must obey G <= slack. In the metric
`y'Hy + s' stiffness s`, from an anchor a:

    d = compliance (aim + H a_y + B' stiffness a_s)         one dense product, shared by all points
    (y, s) = the projection of 2 (d, Bd) - a on G <= slack   row by row, given one multiplier
    a += relaxation ((y, s) - (d, Bd))

The stiffness is the barrier's curvature near the mode: huge on flat edges and on pixels held at
zero, tiny on jumps. Rows that keep their state are then solved almost at once, and the steps are
spent on those that change it.
"""

import numpy as np

from lzoom_cli.core.arrays import Array
from lzoom_cli.core.jit import kernel
from lzoom_cli.core.resolution.plausible import PlausibleSet, Split
from lzoom_cli.core.resolution.simplex import KernelProgram

_RELAXATION = 1.6
_LEAST_GAIN = 1e-6
_FORCE_RATIO = 3.0


class Extreme:
    """One end of a kernel's interval. Its aim is `force * c`: upwards if the force is positive."""

    def __init__(self, plausible: PlausibleSet, force: float) -> None:
        size, rows = len(plausible.mode), plausible.rows
        self.force = force
        self.departure = np.zeros(size)
        self.load = np.zeros(size)
        """`H a_y + B' stiffness a_s`."""
        self._gain = self._rescale = 1.0
        self._split = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(rows.shape[0])
        self._anchor = np.zeros(size), np.zeros(size), np.zeros(rows.shape[0])
        """a_y, H a_y and a_s."""
        self._rows = plausible.row_arrays
        self._set = (
            plausible.at_mode, plausible.dual, plausible.stiffness, plausible.edges,
            plausible.parts, plausible.slack,
        )  # fmt: skip

    @property
    def split(self) -> Split:
        """What the last step makes of its aim."""
        return Split(*self._split, self._gain)

    def rebalance(self, other: "Extreme") -> None:
        """Move the force, at the next step, so that the multiplier of G <= slack nears 1.

        The metric suits the problem best there. An end that x >= 0 stops has no multiplier at any
        force, and one far stronger than the other would hold the kernel still.
        """
        may_grow = abs(self.force) < _FORCE_RATIO * abs(other.force)
        if self._gain > 1.3 or (self._gain < 0.75 and may_grow):
            self._rescale = min(max(self._gain**-0.5, 0.5), 2.0)

    def step(self, rest: Array, program: KernelProgram) -> None:
        """`rest` is `compliance load`."""
        rescale, self._rescale = self._rescale, 1.0
        self._gain = _step(
            rest, self.force, program.support, program.weights, program.response, self._gain,
            rescale, self._rows, self._set, self._anchor, (self.departure, self.load, *self._split),
        )  # fmt: skip
        self.force *= rescale


@kernel
def _spread(rows: tuple, values: Array, out: Array) -> None:
    """`out += B' values`."""
    starts, columns, entries = rows
    for row in range(len(values)):
        for k in range(starts[row], starts[row + 1]):
            out[columns[k]] += entries[k] * values[row]


@kernel
def _kinks(plausible: tuple, target: Array, gain: float, pull: Array) -> tuple[float, float]:
    """The rows' part of G after projecting `target` with this multiplier, and how fast it falls.

    Fills `pull` with `z - z*`: the projection is `target - gain pull / stiffness`.
    """
    at_mode, dual, stiffness, edges, parts, _ = plausible
    for row in range(len(target)):
        pull[row] = dual[row] + stiffness[row] * (at_mode[row] + target[row]) / gain
    real, rest = pull[:edges], pull[edges:]
    if parts == 2:
        for edge in range(edges):
            shrink = 1 / max(np.sqrt(real[edge] ** 2 + rest[edge] ** 2), 1.0)
            real[edge] *= shrink
            rest[edge] *= shrink
    else:
        for edge in range(edges):
            real[edge] = min(max(real[edge], -1.0), 1.0)
        for bound in range(len(rest)):
            rest[bound] = min(rest[bound], 0.0)
    total = fall = 0.0
    for row in range(len(target)):
        pull[row] -= dual[row]
        give = pull[row] / stiffness[row]
        value = at_mode[row] + target[row] - gain * give
        total += pull[row] * value
        fall += pull[row] * give if abs(value) > 1e-9 * abs(gain * give) else 0.0
    return total, fall


@kernel
def _multiplier(plausible: tuple, target: Array, square: float, gain: float, pull: Array) -> float:
    """Newton's method, kept within a bracket, on `square / (1 + gain)^2 + kinks = slack`."""
    slack = plausible[-1]
    low, high = 0.0, np.inf
    for attempt in range(60):
        kinks, fall = _kinks(plausible, target, gain, pull)
        excess = square / (1 + gain) ** 2 + kinks - slack
        if abs(excess) <= 1e-5 * slack or (excess < 0 and gain <= _LEAST_GAIN) or attempt == 59:
            break
        low, high = (gain, high) if excess > 0 else (low, gain)
        gain = max(gain + excess / (fall + 2 * square / (1 + gain) ** 3 + 1e-300), _LEAST_GAIN)
        if not low < gain < high:
            gain = (low + high) / 2
    return gain


@kernel
def _step(
    rest: Array,
    force: float,
    support: Array,
    weights: Array,
    response: Array,
    gain: float,
    rescale: float,
    rows: tuple,
    plausible: tuple,
    anchor: tuple,
    outputs: tuple,
) -> float:
    starts, columns, entries = rows
    stiffness = plausible[2]
    a_y, a_curved, a_s = anchor
    d, load, aim, smooth, curved, duals = outputs

    aim[:] = 0
    aim[support] = force * weights
    for i in range(len(d)):
        d[i] = rest[i] + force * response[i]
    target, pull = np.empty_like(a_s), np.empty_like(a_s)
    for row in range(len(a_s)):
        s = 0.0
        for k in range(starts[row], starts[row + 1]):
            s += entries[k] * d[columns[k]]
        duals[row] = stiffness[row] * (s - a_s[row])
        target[row] = 2 * s - a_s[row]
    curved[:] = 0
    _spread(rows, duals, curved)
    square = 0.0
    for i in range(len(d)):
        smooth[i], curved[i] = d[i] - a_y[i], aim[i] - curved[i]
        square += (a_y[i] + 2 * smooth[i]) * (a_curved[i] + 2 * curved[i]) / 2

    gain = _multiplier(plausible, target, square, gain, pull)

    # What the projection removes is the dual part of the anchor, which scales with the force.
    removed = _RELAXATION + rescale - 1
    share = removed * gain / (1 + gain)
    for i in range(len(d)):
        a_y[i] += _RELAXATION * smooth[i] - share * (a_y[i] + 2 * smooth[i])
        a_curved[i] += _RELAXATION * curved[i] - share * (a_curved[i] + 2 * curved[i])
        load[i] = a_curved[i]
    for row in range(len(a_s)):
        a_s[row] += (_RELAXATION * duals[row] - removed * gain * pull[row]) / stiffness[row]
        target[row] = stiffness[row] * a_s[row]
    _spread(rows, target, load)
    return gain
