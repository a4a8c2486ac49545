import numpy as np
import pytest

from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.priors.variation import Gradient, Hessian
from lzoom_cli.inverse.solvers.prox import MetricProx
from lzoom_cli.model.grid import Grid
from lzoom_cli.util import lines
from lzoom_cli.util.threads import using_threads


@pytest.mark.parametrize("shape", [(1, 1, 9), (1, 2, 5), (1, 23, 17), (2, 1, 6), (5, 7, 6)])
def test_the_prior_s_step_is_the_same_however_its_rows_are_shared(shape, monkeypatch):
    monkeypatch.setattr(lines, "_WORTH_THREADS", 0)
    grid, (y, gradient) = Grid(shape, (1.2, 0.8, 0.7)), np.random.default_rng(0).random((2, *shape))
    prior, steps = Prior((Gradient(grid, 1.0, 0.1), Hessian(grid, 1.0, 0.1)), 1.0), []
    for count in 1, 2, 7:
        prox = MetricProx(prior, y, nonnegative=True)
        prox.configure(np.ones(shape), 0.1)
        with using_threads(count):
            steps.append(prox(y, gradient))
    assert np.ptp(steps[0] - y) > 0.1
    np.testing.assert_array_equal(steps[1:], [steps[0]] * 2)
