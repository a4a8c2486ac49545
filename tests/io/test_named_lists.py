import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.model.errors import InputError
from tests import measured_files as files
from tests.io.measured.test_measured import assert_holds
from tests.measured_files import DEGREES, GEOMETRY, SINOGRAM

SETUP = {"geometry": "parallel", "pitch": GEOMETRY.pitch_mm}
WRITERS = {
    "theta": files.BARE["one.mat"],
    "run 1/theta": files.BARE["any.h5"],
    "scan.theta": lambda path: files.mat73(path, {"scan/sino": SINOGRAM, "scan/theta": DEGREES}),
    "/radians": lambda path: files.hdf5(
        path, {"sino": SINOGRAM, "radians": (GEOMETRY.angles_rad, {"units": "rad"})}
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_angles_from_a_dataset_of_the_same_file(tmp_path, name):
    WRITERS[name](path := tmp_path / "x.mat")
    (tmp_path / "rig.toml").write_text(f'angles = "{name}"')
    assert_holds(lz.import_scan(path, angles=name, **SETUP), SINOGRAM)
    assert_holds(lz.import_scan(path, geometry_file=tmp_path / "rig.toml", **SETUP), SINOGRAM)


def test_a_name_that_is_no_dataset_is_a_file_or_is_refused(tmp_path):
    WRITERS["theta"](path := tmp_path / "x.mat")
    np.savetxt(tmp_path / "angles.txt", DEGREES)
    assert_holds(lz.import_scan(path, angles=tmp_path / "angles.txt", **SETUP), SINOGRAM)
    with pytest.raises(InputError, match=r"neither a file nor a dataset.*'theta'"):
        lz.import_scan(path, angles="thetas", **SETUP)
    with pytest.raises(InputError, match=r"'sino'.* is not a list of angles"):
        lz.import_scan(path, angles="sino", **SETUP)
