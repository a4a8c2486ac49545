"""`simulate SCAN`, against scans that were really made at the lower dose, or with the lesion."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lzoom_cli as lz
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.thinning import Chance, thinned
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.image import Plane
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.run.provenance import is_measured
from tests import moving
from tests.cli.test_assess import blob
from tests.cone_files import imported
from tests.support import lzoom

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")
FAN = {"views": 90, "bins": 96}
LESION = (0.01, (-6.3, 4.2, 3.1), (3.2, 3.2, 3.2), 0.0)
INSERTED = {"lesion": (6.4, 0.01), "point_mm": (-6.3, -4.2, -3.1)}


def counted(exact, photons, seed, electronic=0.0):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(photons * np.exp(-exact)) + electronic * rng.standard_normal(exact.shape)
    return counts.astype(np.float32)


def measured(exact, photons, **flags):
    return imported(counted(exact, photons, 0), flat=photons, **moving.FLAGS | flags)[0]


def cone(exact, photons, seed, electronic=0.0, order=slice(None)):
    """Of a detector whose gain is known, and so not imported."""
    fan = Geometry(Beam.FAN_FLAT, np.radians(moving.DEGREES[order]), 56, 2.0, 27.5, 150.0, 300.0)
    geometry = ConeGeometry.of(fan, 48)
    calibration = Calibration.uniform(exact.shape, True, photons)
    pictures = Projections(counted(exact, photons, seed, electronic), calibration)
    return lz.Scan.of([Part(Cone(geometry), pictures, Plane(geometry.field_grid()), Units("1/mm"))])


def noise(one, other):
    """Of the direct image, from two scans of one object."""
    images = [
        part.acquisition.direct(part.measurements, part.plane.grid) for [part] in (one, other)
    ]
    return np.std(images[0] - images[1])


@pytest.mark.parametrize(("count", "share"), [(3, 0.5), (40, 0.9), (2000, 0.004), (500, 0.3)])
def test_thinning_is_binomial(count, share):
    uniform = Chance([count], (1, 200, 200)).uniform([range(1), range(200), range(200)])
    kept = thinned(np.full(uniform.shape, float(count)), share, uniform).ravel()
    values = np.arange(count + 1)
    seen = np.searchsorted(np.sort(kept), values, "right") / len(kept)
    assert np.abs(seen - stats.binom.cdf(values, count, share)).max() < 0.01


def test_a_rays_chance_is_the_same_in_any_block():
    chance, rng = Chance([4], (9, 7, 11)), np.random.default_rng(0)
    whole = chance.uniform([range(9), range(7), range(11)])
    for _ in range(20):
        ends = [sorted(rng.choice(count + 1, 2, replace=False).tolist()) for count in chance.shape]
        part = chance.uniform([range(*pair) for pair in ends])
        assert np.array_equal(part, whole[*(slice(*pair) for pair in ends)])


@pytest.mark.parametrize(
    ("full", "low", "fraction"),
    [
        (FAN | {"dose": 1e5}, FAN | {"dose": 2.5e4}, 0.25),
        (FAN | {"dose": 1e3}, FAN | {"dose": 50}, 0.05),
        (FAN | {"snr": 100}, FAN | {"snr": 50}, 0.25),
        ({"modality": "pet", "counts": 1e6}, {"modality": "pet", "counts": 2e5}, 0.2),
        ({"modality": "mri", "snr": 40}, {"modality": "mri", "snr": 20}, 0.25),
    ],
    ids=["photons", "50 photons", "gaussian", "pet", "mri"],
)
def test_a_lowered_slice_is_as_noisy_as_one_made_so(full, low, fraction):
    source = blob(64, full.get("modality", "ct"), 1.5)
    made = [lz.simulate(source, seed=seed, **low) for seed in range(8)]
    lowered = [
        lz.simulate(lz.simulate(source, seed=seed, **full), dose_fraction=fraction, seed=seed)
        for seed in range(8)
    ]
    ours, true = (
        np.array([scan[0].prepared().likelihood.data for scan in scans]).std(axis=0).mean()
        for scans in (lowered, made)
    )
    assert ours == pytest.approx(true, rel=0.03)
    ours, true = (scans[0][0].likelihood.weights.mean() for scans in (lowered, made))
    assert ours == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(("photons", "electronic"), [(50, 0), (5000, 0), (200, 8)])
def test_a_lowered_cone_beam_is_as_noisy_as_one_made_so(photons, electronic):
    exact = moving.integrals(samples=1)
    made = [cone(exact, photons, seed, electronic) for seed in (0, 1)]
    lowered = [
        lz.simulate(
            cone(exact, 10 * photons, seed, electronic),
            dose_fraction=0.1,
            electronic_noise=electronic,
            seed=seed,
        )
        for seed in (2, 3)
    ]
    assert noise(*lowered) == pytest.approx(noise(*made), rel=0.05)
    ours, true = (scans[0][0].prepared().likelihood.data.mean() for scans in (lowered, made))
    assert ours == pytest.approx(true, abs=0.003)


def test_few_photons_are_not_imported_as_a_dimmer_beam():
    exact = moving.integrals(samples=1)
    rays = measured(exact, 50, focus="off")[0].prepared().likelihood
    assert rays.data.mean() == pytest.approx(exact.mean(), abs=0.003)


def test_lowering_twice_with_one_seed_is_lowering_once():
    scan = lz.simulate(blob(64), dose=1e4, **FAN)
    twice = lz.simulate(lz.simulate(scan, dose_fraction=0.5), dose_fraction=0.5)
    once, exact = lz.simulate(scan, dose_fraction=0.25), lz.simulate(blob(64), noise="none", **FAN)
    assert noise(twice, exact) == pytest.approx(noise(once, exact), rel=0.05)


@pytest.mark.parametrize("moves", [False, True], ids=["shuffled", "shaken"])
def test_a_lesion_casts_the_shadow_that_a_real_one_would(moves):
    order = np.arange(72) if moves else np.random.default_rng(0).permutation(72)
    truth = {"shifts": moving.path(72, 0.8, 3)} if moves else {}
    shadow = moving.integrals(solid=[LESION], samples=6, **truth)[order]
    exact = moving.integrals(**truth)[order]
    scan = measured(exact, 1e7) if moves else cone(exact, 1e7, 0, order=order)
    added = lz.simulate(scan, **INSERTED)[0].likelihood.data - scan[0].likelihood.data
    assert np.linalg.norm(added - shadow) < (0.1 if moves else 0.02) * np.linalg.norm(shadow)


@pytest.mark.parametrize(
    "scanner",
    [
        FAN | {"dose": 1e7},
        FAN | {"geometry": "parallel", "snr": 1e3, "blur": 2},
        {"modality": "pet", "counts": 1e9},
        {"modality": "mri", "snr": 500},
    ],
    ids=["fan", "blurred", "pet", "mri"],
)
def test_a_lesion_in_a_slice_is_the_section_of_a_ball(scanner):
    source = blob(64, scanner.get("modality", "ct"), 1.5)
    scan = lz.simulate(source, **scanner)
    after = lz.simulate(scan, lesion=(20, 0.01), point_mm=(-12, 9, 6))
    images = (lz.reconstruct(each, lam=1e-3, iterations=40, size=64) for each in (after, scan))
    change = np.subtract(*(each.image.pixels for each in images))
    y, x = (np.mgrid[:64, :64] - 31.5) * 1.5
    near = change * (np.hypot(x + 12, y - 9) < 14)
    assert near.sum() * 1.5**2 == pytest.approx(0.01 * np.pi * 8**2, rel=0.04)
    assert [np.average(mm, weights=near) for mm in (x, y)] == pytest.approx([-12, 9], abs=0.2)


def test_the_result_is_an_ordinary_scan_that_says_what_was_done(tmp_path):
    scan = measured(moving.integrals(samples=1), 2000, mu_water=0.02, focus="off")
    lz.write(full := tmp_path / "full.h5", scan)
    flags = "--dose-fraction=0.25", "--lesion=6,500", "--point-mm=0,0,0", "--point-mm=9,0,4"
    lzoom("simulate", full, "-o", low := tmp_path / "low.h5", *flags)
    lzoom("simulate", full, "-o", f"{tmp_path}/views/", *flags)
    for name in low, tmp_path / "views":
        record = lzoom("info", name, "--json").json["made_by"]
        assert record["settings"] == {
            "dose_fraction": 0.25,
            "lesion": [[6, 500]],
            "point_mm": [[0, 0, 0], [9, 0, 4]],
        }
        assert record["source"]["command"] == "import" and is_measured(record)
    one, other = (lz.read(name)[0].likelihood for name in (low, tmp_path / "views"))
    assert other.data == pytest.approx(one.data, abs=1e-3)
    assert other.weights == pytest.approx(one.weights, rel=1e-2)
    assert "finished" in lzoom("simulate", full, "-o", low, *flags, "--resume").err

    lzoom("simulate", tmp_path / "views", "-o", tmp_path / "lower.h5", "--dose-fraction=0.5")
    lower = lz.read(tmp_path / "lower.h5")[0].likelihood
    assert lower.weights.mean() == pytest.approx(one.weights.mean() / 2, rel=0.01)
    assert np.mean((lower.data - one.data) ** 2 * one.weights) == pytest.approx(1, rel=0.05)


def test_a_simulated_scan_stays_simulated_and_can_lose_its_name():
    named = replace(blob(32), study={"PatientName": "A^B"})
    lowered = lz.simulate(lz.simulate(named, **FAN), dose_fraction=0.5, anonymous=True)
    assert not is_measured(lowered.record) and not lowered[0].study


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "is a scan already"),
        (["--dose-fraction=2"], "a share from 0.0001 to 1"),
        (["--dose-fraction=0.5", "--views=9"], "--views is for scanning an image"),
        (["--lesion=5,100"], "give a point for each lesion"),
        (["--lesion=5,100", "--point-mm=9000,0,0"], "outside the scan's field"),
        (["--lesion=5,100", "--point-mm=0,0,900"], "outside the scan's field"),
    ],
)
def test_bad_usage_is_named(job, tmp_path, flags, said):
    assert said in lzoom("simulate", job.scan, "-o", tmp_path / "a.h5", *flags, expect=2).err
    assert not any(tmp_path.iterdir())


def test_an_image_has_no_dose_to_lower(job, tmp_path):
    run = lzoom("simulate", job.source, "-o", tmp_path / "a.h5", "--dose-fraction=0.5", expect=2)
    assert "simulate a scan of it first" in run.err
