"""Counts from pictures that the user says are inverted or gamma-coded."""

from dataclasses import replace

import numpy as np

from lzoom_cli.modalities.ct.preprocess.coding import full_scale
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, FrameStack, as_single
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.modalities.ct.preprocess.values import lines_of
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import InputError, note
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

_VIEWS = 16


def decoded(exposures: Exposures, setup: Setup) -> tuple[Exposures, Setup]:
    """Flats and darks are coded as the views are."""
    is_inverted, gamma = setup.values == Values.INVERTED, setup.gamma or 1.0
    if not (is_inverted or setup.gamma):
        return exposures, setup
    if setup.values == Values.LINE_INTEGRALS:
        raise InputError("--gamma is for pictures of counts; leave out one of it and --values.")
    views = exposures.views
    full = full_scale(lines_of(views.take(spread_out(views.shape[0], _VIEWS))), is_inverted)
    if is_inverted:
        note(f"the pictures are inverted, so the counts are taken as {full:g} less their values.")

    def decode(values: Array) -> Array:
        counts = full - as_single(values) if is_inverted else as_single(values)
        return counts if gamma == 1 else full * (np.maximum(counts, 0) / full) ** gamma

    def field(given: FrameStack | float | None) -> FrameStack | float | None:
        if isinstance(given, FrameStack):
            return given.mapped(decode)
        return given if given is None else float(decode(np.array([given]))[0])

    flat, dark = field(exposures.flat), field(exposures.dark)
    counts = replace(exposures, views=views.mapped(decode), flat=flat, dark=dark)
    return counts, replace(setup, values=Values.COUNTS)
