"""`lz.operator` against exact chords, and in SciPy's own solvers."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, lsqr

import lzoom_cli as lz
from tests.run.batch.conftest import slice_of
from tests.support import ROOT, write_nifti

PHANTOM = ROOT / "sample_data" / "phantom.dcm"
BOX_MM = (5, -40, 85, 24)


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    folder, phantom = tmp_path_factory.mktemp("operator"), lz.read(PHANTOM)
    lz.samples(folder)
    [volume] = folder.glob("phantom-3d*")
    stack = [slice_of(index) for index in range(3)]
    plain = write_nifti(folder / "plain.nii", phantom.pixels[::4, ::4] + 1024.0)
    return {
        "fan": lz.simulate(phantom, views=180, bins=128, dose=1e6),
        "stack": lz.simulate(stack, views=20, bins=32),
        "cone": lz.simulate(volume, preset="cbct", views=20, bins=16, rows=12, pitch=6.0),
        "mri": lz.simulate(plain, modality="mri", coils=2),
        "pet": lz.simulate(plain, modality="pet", views=24, bins=32),
    }


@pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")
@pytest.mark.parametrize("name", ["fan", "stack", "cone", "mri", "pet"])
def test_its_transpose_is_its_adjoint(scans, name):
    A, random = lz.operator(scans[name]), np.random.default_rng(0)
    assert isinstance(A, LinearOperator)
    assert A.shape == (np.prod(A.data_shape), np.prod(A.image_shape))
    assert A.data.shape == A.weights.shape == A.shape[:1]
    x, y = random.random(A.shape[1]), random.random(A.shape[0])
    assert np.vdot(y, A @ x) == pytest.approx(np.vdot(A.H @ y, x), rel=1e-4)
    assert y @ (A @ x) == pytest.approx((A.T @ y) @ x, rel=1e-4)
    assert A.image(x).pixels.shape == A.image_shape


def test_a_disc_projects_to_its_chords():
    scan = lz.import_scan(np.ones((12, 64)), geometry="parallel", arc=180, pitch=1.0)
    A = lz.operator(scan, pixel_size=0.25)
    y, x = (np.indices(A.image_shape) - (A.image_shape[0] - 1) / 2) * 0.25
    views = (A @ (np.hypot(x, y) < 20).ravel()).reshape(A.data_shape)
    u = np.arange(64) - 31.5
    chords = 2 * np.sqrt(400 - u[14:50] ** 2)
    np.testing.assert_allclose(views[:, 14:50], np.tile(chords, (12, 1)), atol=0.25)


@pytest.mark.parametrize("box", [None, BOX_MM])
def test_lsqr_finds_the_phantom(scans, box):
    A = lz.operator(scans["fan"], roi_mm=box, pixel_size=1.5)
    image = A.image(lsqr(A, A.data, iter_lim=20)[0])
    assert image.units == "HU"
    direct = lz.zoom(scans["fan"], roi_mm=BOX_MM, pixel_size=1.5, solver="fbp").image
    rival = lz.compare(direct if box else lz.reconstruct(scans["fan"], solver="fbp"), PHANTOM)
    assert lz.compare(image, PHANTOM)["rmse"] < 1.2 * rival["rmse"]
    if box:
        assert image.plane == direct.plane


def test_an_x_of_another_size_is_refused(scans):
    with pytest.raises(lz.InputError, match="x has 3 values"):
        lz.operator(scans["fan"]).image(np.ones(3))
