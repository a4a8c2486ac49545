"""The priors by name. Each approximates an integral, so one lambda means the same on any grid.

h is the grid's `pixel_mm`, and n the number of its `axes`: 2 for a slice, else 3.
"""

from collections.abc import Callable

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.priors.fair import Fair
from lzoom_cli.inverse.priors.pointwise import Ridge
from lzoom_cli.inverse.priors.variation import Gradient, Hessian
from lzoom_cli.model.choices import PriorName

# As shares of the image's typical level. For CT they are about 100 HU, 7.5 HU and 10 HU.
_EDGE_CONTRAST = 0.1
_SMOOTHING = 0.0075
_FAIR_CORNER = 0.01
_HESSIAN_SHARE = 0.6
_HESSIAN_LENGTH_IN_SAMPLES = 1.5


def tv(fit: Fit, level: float) -> Prior:
    """`h^(n-1) sum |grad x|`."""
    term = Gradient(fit.grid, _h(fit, -1), _EDGE_CONTRAST * level * _fineness(fit))
    return Prior((term,), noise_force(fit))


def tv_hessian(fit: Fit, level: float) -> Prior:
    """`0.4 h^(n-1) sum |grad x| + 0.6 h^(n-2) L sum |hess x|`, the norms rounded off near zero.

    The length L follows the scan's sampling, so that the mix does not change with the grid.
    """
    pixel_mm, fineness = fit.grid.pixel_mm, _fineness(fit)
    length_mm = _HESSIAN_LENGTH_IN_SAMPLES * fit.acquisition.sampling_mm
    edge, corner, ratio = _EDGE_CONTRAST * level, _SMOOTHING * level, pixel_mm / length_mm
    first, second = (1 - _HESSIAN_SHARE) * _h(fit, -1), _HESSIAN_SHARE * length_mm * _h(fit, -2)
    terms = (
        Gradient(fit.grid, first, edge * fineness, corner * ratio),
        Hessian(fit.grid, second, edge * fineness**2, corner * ratio**2),
    )
    return Prior(terms, 0.4 * noise_force(fit))


def l2(fit: Fit, level: float) -> Prior:
    """`h^n / 2 sum x^2`."""
    return Prior((Ridge(_h(fit, 0)),), noise_force(fit) / (fit.grid.pixel_mm * level), _h(fit, 0))


def fair(fit: Fit, level: float) -> Prior:
    """`h^(n-1) sum k_j k_l psi(x_j - x_l)`. As k^2 follows the weights, lambda suits any dose."""
    pixel_mm, edge = fit.grid.pixel_mm, _EDGE_CONTRAST * level * _fineness(fit)
    corner = _FAIR_CORNER * level * pixel_mm / fit.acquisition.sampling_mm
    term = Fair(fit.grid, fit.certainty, corner, _h(fit, -1) * fit.typical_weight / edge)
    return Prior((term,), 0.25 * noise_force(fit) / fit.typical_weight)


PRIORS: dict[PriorName, Callable[[Fit, float], Prior]] = {
    PriorName.TV: tv,
    PriorName.TV_HESSIAN: tv_hessian,
    PriorName.L2: l2,
    PriorName.FAIR: fair,
}


def noise_force(fit: Fit) -> float:
    """The lambda at which TV pulls on a pixel about as hard as the noise does."""
    return float(fit.curvature.mean() / _fineness(fit)) ** 0.5 / _h(fit, -1)


def _h(fit: Fit, power: int) -> float:
    """`h^(n + power)`."""
    return fit.grid.pixel_mm ** (len(fit.grid.axes) + power)


def _fineness(fit: Fit) -> float:
    """The share of an edge's contrast that falls between two pixels."""
    return min(1.0, fit.pixel_in_samples)
