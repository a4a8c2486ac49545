import pytest

import lzoom_cli as lz
from tests.cone_files import AIR, FLAGS, counts, imported
from tests.support import ROOT

PHANTOM = ROOT / "sample_data" / "phantom.dcm"


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    return tmp_path_factory.mktemp("view")


@pytest.fixture(scope="session")
def cone(inputs):
    imported(counts(), flat=AIR, output=inputs / "cone.h5", **FLAGS)
    return inputs / "cone.h5"


@pytest.fixture(scope="session")
def scan(inputs):
    """One slice, with a name that is not to be taken for markup or for a shell's words."""
    path = inputs / "<img src=x onerror=alert(1)> $(x) 'a'.h5"
    lz.simulate(PHANTOM, views=90, bins=128, dose=1e5, output=path)
    return path


@pytest.fixture(scope="session")
def first(inputs, scan):
    lz.reconstruct(scan, size=64, solver="fbp", output=inputs / "first.dcm")
    return inputs / "first.dcm"
