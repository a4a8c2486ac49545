"""Helpers that tests of every part share."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("LZOOM_TEST_DATA", ROOT.parent / "shared" / "data"))


def real_data(name):
    """A public scan that is not part of the project; the test is skipped without it."""
    path = DATA / name
    if not path.exists():
        pytest.skip(f"{name} is not at hand; point LZOOM_TEST_DATA at the public test scans")
    return path
