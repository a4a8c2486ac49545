"""One browser for all tests, and what keeps them independent of their order."""

import sys

import pytest

from tests.browser import chromium


@pytest.fixture(scope="session")
def browser():
    with chromium() as chrome:
        yield chrome


@pytest.fixture(autouse=True)
def forget_scratch_modules(tmp_path_factory, monkeypatch):
    """A denoiser that one test wrote and loaded must not stand in for another's of that name."""
    before, scratch = set(sys.modules), str(tmp_path_factory.getbasetemp())
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in set(sys.modules) - before:
        if str(getattr(sys.modules[name], "__file__", "")).startswith(scratch):
            del sys.modules[name]
