"""`compare` of volumes whose slices do not coincide, and the sample volume."""

import nibabel
import numpy as np
import pytest

import lzoom_cli as lz
from tests.support import ROOT, lzoom

FINE = np.random.default_rng(0).normal(size=(36, 30, 24)).astype(np.float32)


def saved(path, voxels, spacing_mm=(1, 1, 1), corner_mm=(3, -5, 7)):
    """Voxels as x, y and z, from their outer corner."""
    affine = np.diag([*spacing_mm, 1.0])
    affine[:3, 3] = np.add(corner_mm, np.divide(spacing_mm, 2))
    nibabel.Nifti1Image(voxels, affine).to_filename(path)
    return path


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("n", [2, 3])  # At 3, each coarse slice lies in the plane of a fine one.
def test_volumes_are_scored_on_the_coarser_voxels(tmp_path, n, sense):
    means = FINE.reshape(36 // n, n, 30 // n, n, 24 // n, n).mean(axis=(1, 3, 5))
    coarse = saved(tmp_path / "coarse.nii", means + 0.25, (n, n, n))
    corner = 3, -5, 7 if sense > 0 else 31
    fine = saved(tmp_path / "fine.nii", FINE[:, :, ::sense], (1, 1, sense), corner)
    box = saved(tmp_path / "box.nii", FINE[5:20, 3:22, 5:19], corner_mm=(8, -2, 12))
    scores = lzoom("compare", coarse, fine, "--json").json
    assert list(scores) == ["rmse", "psnr", "ssim", "units", "slices", "warnings"]
    assert scores["psnr"] == pytest.approx(20 * np.log10(np.ptp(means) / 0.25), abs=1e-4)
    for pair in (fine, coarse), (box, coarse), (coarse, box):
        assert lz.compare(*pair)["rmse"] == pytest.approx(0.25, abs=1e-5)
    assert lz.compare(coarse, fine, slices="2:5")["rmse"] == pytest.approx(0.25, abs=1e-5)


def test_thick_slices_in_the_planes_of_thin_ones_are_paired(tmp_path):
    thick = saved(tmp_path / "thick.nii", FINE[:, :, 1::3], (1, 1, 3))
    assert lz.compare(thick, saved(tmp_path / "fine.nii", FINE))["rmse"] < 1e-6


def test_volumes_apart_are_refused(tmp_path):
    far = saved(tmp_path / "far.nii", FINE, corner_mm=(3, -5, 70.5))
    assert "do not overlap" in lzoom("compare", far, saved(tmp_path / "a.nii", FINE), expect=2).err


def test_the_sample_volume_has_its_details_where_its_readme_says():
    file = nibabel.load(ROOT / "sample_data" / "phantom-3d.nii.gz")
    voxels, to_index = file.get_fdata(dtype=np.float32), np.linalg.inv(file.affine)

    def hu(x, y, z):
        return voxels[*np.rint(to_index @ (-x, -y, z, 1))[:3].astype(int)]

    assert [hu(14, -36, 107), hu(-2, -16, 75), hu(6, -20, 109)] == [1500, 90, -1000]
    assert 50 < hu(26, -36, 107) < 1500
    assert min(hu(3.5, -36, z) for z in (92.1, 92.6)) < 900 < hu(3.5, -36, 90)
    assert [hu(23.4, -42, 94), hu(22.1, -42, 94)] == [800, 50]
    assert [hu(16, -18, 90.4), hu(16, -18, 89.1)] == [800, 50]
