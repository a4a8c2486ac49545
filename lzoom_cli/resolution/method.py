"""Dillon's six posteriors, and what his confidence f amounts to."""

from enum import StrEnum
from math import erf, exp, log, sqrt
from statistics import NormalDist

CONFIDENCE = 0.9
GAP_PIXELS = 0.015
MOST_STEPS = 25000


class Method(StrEnum):
    LMS = "lms"
    NNLS = "nnls"
    L1 = "l1"
    NNL1 = "nnl1"
    TV = "tv"
    NNTV = "nntv"

    @property
    def nonnegative(self) -> bool:
        return self.startswith("nn")

    @property
    def prior(self) -> str:
        """`l2`, `l1` or `tv`; the last is anisotropic."""
        return "l2" if self in (Method.LMS, Method.NNLS) else self.removeprefix("nn")


def coverage_of(confidence: float) -> float:
    """The mass of a Gaussian where its density is at least `confidence` times the peak's."""
    return erf(sqrt(-log(confidence)))


def confidence_of(coverage: float) -> float:
    return exp(-(NormalDist().inv_cdf((1 - coverage) / 2) ** 2) / 2)
