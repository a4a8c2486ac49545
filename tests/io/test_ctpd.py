"""Reading DICOM-CT-PD, against files that other code wrote from the format's formulas."""

import shutil
import warnings
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from pydicom import uid

import lzoom_cli as lz
from lzoom_cli.io.ctpd import templates
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.hashing import hash_of
from tests import ctpd_files as files
from tests.ctpd_files import FFS, Scanner, helix, through
from tests.ellipsoids import SOLID, draw
from tests.support import ROOT, lzoom

pytestmark = pytest.mark.filterwarnings("error::lzoom_cli.model.errors.LzoomWarning")
SCANNER = Scanner(views_a_turn=12)
VIEWS = helix(SCANNER, 1.5, 20.0, FFS["FFSZ"])
EXACT = through(SOLID, SCANNER)
BOWTIE = np.linspace(2e4, 9e4, SCANNER.columns)


def write(folder, views=VIEWS, integrals=EXACT, scanner=SCANNER, **layout):
    return files.write(folder, scanner, views, integrals, **layout)


def head_first(values):
    """Seen from the source with the feet at the top, a head-first file is turned by half a turn."""
    return np.array(values)[..., ::-1, ::-1]


def exact(views=VIEWS):
    return head_first([EXACT(k, view) for k, view in enumerate(views)])


def in_patient(part, points):
    placement = part.plane.placement
    axes = np.array([placement.right, np.negative(placement.down), -placement.normal])
    return placement.origin_mm + points @ axes


def assert_rays_are(part, scanner, views, integrals):
    """Each ray runs where the format's formulas put it, and holds that ray's value."""
    geometry, data = part.acquisition.geometry, part.likelihood.data
    assert geometry.is_upright and geometry.shape == (len(views), scanner.rows, scanner.columns)
    rows, bins = np.indices(geometry.shape[1:]).reshape(2, -1)
    pixels = in_patient(part, geometry.pixels_mm(rows, bins))
    for k, view in enumerate(views):
        source, expected = files.rays(scanner, view)
        assert in_patient(part, geometry.source[k]) == pytest.approx(source, abs=1e-4)
        flips = min(
            [(), (0,), (0, 1)],
            key=lambda axes: np.abs(np.flip(expected, axes)[0, 0] - pixels[k, 0]).max(),
        )
        assert np.abs(pixels[k] - np.flip(expected, flips).reshape(-1, 3)).max() < 2e-4
        assert np.abs(data[k] - np.flip(integrals(k, view), flips)).max() < 3e-5


@pytest.mark.parametrize(
    ("scanner", "orbit", "layout"),
    [
        *(({"position": position}, {}, {}) for position in files.PATIENT_AXES),
        *(({}, {"shifts": FFS[mode]}, {"release": 2016}) for mode in FFS),
        ({}, {"shifts": FFS["FFSXYZ"], "sense": -1}, {"transposed": False}),
        ({"shape": "FLAT"}, {"feed": -20.0}, {"syntax": uid.ExplicitVRLittleEndian}),
        ({"shape": "FLAT", "position": "FFS"}, {"feed": 0.0, "z": 3.0}, {}),
        ({"axis_lp": (3.0, -5.0)}, {"shifts": FFS["FFSXY"]}, {"syntax": uid.RLELossless}),
        ({}, {}, {"syntax": uid.DeflatedExplicitVRLittleEndian}),
    ],
)
def test_every_layout_puts_each_ray_in_its_place(tmp_path, scanner, orbit, layout):
    scanner = replace(SCANNER, **scanner)
    views = helix(scanner, 1.25, **{"feed": 20.0, "shifts": FFS["FFSZ"]} | orbit)
    write(tmp_path, views, through(SOLID, scanner), scanner, **layout)
    part = lz.read(tmp_path)[0]
    assert_rays_are(part, scanner, views, through(SOLID, scanner))
    assert part.units.to_image(np.array([0, 0.02])) == pytest.approx([-1000, 0])
    assert part.frame_in_doubt and files.STUDY.items() <= part.study.items()
    assert (part.plane.placement.right, part.plane.placement.down) == ((1, 0, 0), (0, 1, 0))

    # The projector, on the solid as it lies in the patient: +L right, +P down, slices towards +S.
    left, back = scanner.axis_lp or (0, 0)
    solid = [(mu, (x - left, back - y, -z), axes, -turn) for mu, (x, y, z), axes, turn in SOLID]
    grid, data = Grid((32, 48, 52), (1.5,) * 3), part.likelihood.data
    error = part.acquisition.operator(grid).forward(draw(grid, solid, 2)) - data
    assert np.linalg.norm(error) < 0.03 * np.linalg.norm(data)


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
def test_one_file_of_all_views(tmp_path, syntax):
    files.write_multiframe(tmp_path / "all", SCANNER, VIEWS, EXACT, syntax)
    assert_rays_are(lz.read(tmp_path / "all")[0], SCANNER, VIEWS, EXACT)


def test_one_file_whose_attributes_list_a_value_for_each_frame(tmp_path):
    rescale = {"RescaleSlope": "0.00004", "RescaleIntercept": "0"}
    each = [files.dataset(SCANNER, VIEWS, k, EXACT(k, v), **rescale) for k, v in enumerate(VIEWS)]
    whole = each[0]
    for tag in 0x70311001, 0x70311002, 0x7033100B, 0x7033100C, 0x7033100D:
        whole[tag].value = [file[tag].value for file in each]
    stored = np.rint([EXACT(k, view).T / 4e-5 for k, view in enumerate(VIEWS)])
    whole.NumberOfFrames, whole.PixelData = len(VIEWS), stored.astype("<u2").tobytes()
    assert_rays_are(lz.read(files.save(whole, tmp_path / "all"))[0], SCANNER, VIEWS, EXACT)


def test_a_folder_as_it_is_downloaded(tmp_path):
    write(tmp_path / "projections", name=lambda number: f"{number * 7 % 19}")
    (tmp_path / "projections" / "LICENSE").write_text("free")
    (tmp_path / "images").mkdir()
    shutil.copy(ROOT / "sample_data" / "phantom.dcm", tmp_path / "images")
    shutil.copy(ROOT / "sample_data" / "phantom.dcm", tmp_path / "projections")
    assert_rays_are(lz.read(tmp_path)[0], SCANNER, VIEWS, EXACT)
    image = pydicom.dcmread(ROOT / "sample_data" / "phantom.dcm")
    assert lz.info(tmp_path, series=image.SeriesInstanceUID)["kind"] == "image"
    assert "give its folder" in lzoom("info", tmp_path / "projections" / "7", expect=2).err


def test_few_headers_are_parsed_and_only_the_views_wanted_are_read(tmp_path, monkeypatch):
    views, parsed, parse = helix(SCANNER, 8, 5.0), [], templates.open_dataset
    paths = write(tmp_path / "a", views)
    monkeypatch.setattr(templates, "open_dataset", lambda p: parsed.append(p) or parse(p))
    part = lz.read(tmp_path / "a")[0]
    assert len(parsed) < len(views) / 4
    digest = hash_of(lz.read(shutil.copytree(tmp_path / "a", tmp_path / "b"))[0])
    for path in paths[:40] + paths[43:]:
        path.unlink()
    assert hash_of(part) == digest
    rays = Rays(np.arange(40, 43), np.array([3, 9, 20]), 11, np.array([0, 5, 2]), 4)
    assert part.measurements.read(rays) == pytest.approx(rays.take(exact(views)), abs=3e-5)


def test_rays_are_weighted_by_their_photons(tmp_path):
    views = helix(SCANNER, 1.5, 20.0, photons=lambda k: BOWTIE * (1 + k))
    write(tmp_path / "a", views)
    counts = head_first([[view.photons] for view in views]) * np.exp(-exact(views))
    assert lz.read(tmp_path / "a")[0].likelihood.weights == pytest.approx(counts, rel=1e-4)

    views[0] = replace(views[0], photons=None)
    views[5] = replace(views[5], photons=views[5].photons * (np.arange(SCANNER.columns) != 9))
    write(tmp_path / "b", views)
    counts[0] *= 2
    with pytest.warns(lz.LzoomWarning, match="in 2 of 18 views"):
        assert lz.read(tmp_path / "b")[0].likelihood.weights == pytest.approx(counts, rel=1e-4)


@pytest.mark.parametrize("stated", [None, 0.0])
def test_without_photons_the_noise_is_estimated(tmp_path, stated):
    scanner = Scanner(views_a_turn=360)
    views, noisy = helix(scanner, 0.1, 20.0, photons=stated), through(SOLID, scanner, seed=1)
    write(tmp_path, views, lambda k, view: noisy(k, replace(view, photons=3e3)), scanner)
    with pytest.warns(lz.LzoomWarning, match="gives no photons"):
        rays = lz.read(tmp_path)[0].likelihood
    assert np.median(rays.weights * np.exp(rays.data)) == pytest.approx(3e3, rel=0.2)


def test_clipped_rays_have_no_weight_but_a_lone_maximum_has(tmp_path):
    def clip(index, file):
        stored = np.frombuffer(file.PixelData, "<u2").copy()
        stored[100 : 100 + {3: 30, 4: 1}.get(index, 0)] = 65535
        file.PixelData = stored.tobytes()

    write(tmp_path, edit=clip)
    weightless = (lz.read(tmp_path)[0].likelihood.weights == 0).sum(axis=(1, 2))
    assert weightless[3] == weightless.sum() == 30


@pytest.mark.parametrize("beam", [1.0, BOWTIE])
def test_intensities_without_the_logarithm(tmp_path, beam):
    views = [replace(view, photons=BOWTIE) for view in VIEWS]
    write(tmp_path, views, lambda k, view: beam * np.exp(-EXACT(k, view)), log=False)
    assert lz.read(tmp_path)[0].likelihood.data == pytest.approx(exact(), abs=2e-4)


@pytest.mark.parametrize(
    ("is_mirrored", "sense", "position"), [(True, 1, "HFS"), (False, -1, "FFS"), (True, -1, "FFS")]
)
def test_the_data_say_from_which_end_ge_counts_the_central_column(
    tmp_path, is_mirrored, sense, position
):
    scanner = Scanner(
        center=(29.25, 6.5), position=position, z_sense=-1 if position == "FFS" else 1
    )
    views = helix(scanner, 1.25, 14.0, sense=sense)
    stated = replace(scanner, center=(27.75, 6.5)) if is_mirrored else scanner
    write(tmp_path, views, through(SOLID, scanner), stated, Manufacturer="GE MEDICAL SYSTEMS")
    with pytest.warns(lz.LzoomWarning, match="taken as 29.25, not 27.75: opposite rays differ"):
        assert_rays_are(lz.read(tmp_path)[0], scanner, views, through(SOLID, scanner))


@pytest.mark.parametrize(
    ("turns", "said"),
    [(2, "as 29.25, not 27.75: opposite rays differ least"), (0.4, "27.75, not 29.25: it has no")],
)
def test_ges_central_column_in_an_axial_scan(tmp_path, turns, said):
    scanner = Scanner(center=(29.25, 6.5))
    views, integrals = helix(scanner, turns, 0.0), through(SOLID, scanner)
    write(tmp_path, views, integrals, scanner, Manufacturer="GE MEDICAL SYSTEMS")
    with pytest.warns(lz.LzoomWarning, match=said):
        lz.read(tmp_path)


@pytest.mark.parametrize(
    ("maker", "position", "z_sense"),
    [
        ("GE", "FFS", -1),
        ("GE_Healthcare", "FFP", -1),
        ("GE", "HFS", 1),
        ("SIEMENS", "FFS", 1),
        ("Genoray", "FFS", 1),
    ],
)
def test_ges_z_is_the_patients(tmp_path, maker, position, z_sense):
    scanner = Scanner(center=(29.25, 5.75), position=position, z_sense=z_sense)
    views = helix(scanner, 1.25, 14.0, FFS["FFSZ"], z=-4.0)
    write(tmp_path, views, through(SOLID, scanner), scanner, Manufacturer=maker)
    with warnings.catch_warnings(action="ignore"):  # Of the central column.
        part = lz.read(tmp_path)[0]
    assert_rays_are(part, scanner, views, through(SOLID, scanner))


def renumber(paths):
    for number, path in enumerate(paths, 1):
        file = pydicom.dcmread(path)
        file.InstanceNumber = number
        file.save_as(path)


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda p: p[6].unlink(), "view 7 is missing"),
        (lambda p: [each.unlink() for each in p[6:9]], "views 7 to 9 are missing"),
        (lambda p: (p.pop(6).unlink(), renumber(p)), "00006.dcm and"),
        (lambda p: shutil.copy(p[6], p[6].with_name("copy")), "copy are both view 7"),
        (lambda p: renumber([*p[:7], shutil.copy(p[6], f"{p[6]}2"), *p[7:]]), "the same view"),
        *((lambda p, n=n: cut(p[-1], n), "00018.dcm is damaged") for n in (150, 500, 900, -2)),
    ],
)
def test_a_missing_or_damaged_view_is_named(tmp_path, spoil, said):
    spoil(write(tmp_path / "scan"))
    error = lzoom("reconstruct", tmp_path / "scan", "-o", tmp_path / "x.nii", expect=2).err
    assert said in " ".join(error.split())


def test_a_spherical_detector_is_refused_by_name(tmp_path):
    write(tmp_path, scanner=replace(SCANNER, shape="SPHERICAL"))
    assert "SPHERICAL" in lzoom("info", tmp_path, expect=2).err


def test_two_series_or_spectra_ask_which(tmp_path):
    write(tmp_path / "a", VIEWS[:12], series=3, SeriesDescription="full\x1b dose")
    for k in 1, 2:
        write(
            tmp_path / "b",
            VIEWS[: 14 + k],
            name=f"{k}-{{}}".format,
            series=4,
            spectrum=k,
            edit=lambda index, file, k=k: setattr(file, "InstanceNumber", 2 * index + k),
        )
    error = lzoom("info", tmp_path, expect=2).err
    assert "--scan-series" in error and "3: full dose, 12 views" in error
    assert "2: 16 views" in lzoom("info", tmp_path, "--series", 4, expect=2).err
    assert lz.info(tmp_path, series="3")["views"] == 12
    assert lz.info(tmp_path, scan_series="4", spectrum=1)["views"] == 15
    assert lz.import_scan(tmp_path, series="4", spectrum=2).facts["views"] == 16
    with pytest.raises(lz.InputError, match="no spectrum 3"):
        lz.reconstruct(tmp_path, series="4", spectrum=3)


def test_import_keeps_all_but_what_it_is_told_to_change(tmp_path):
    write(tmp_path / "scan", scanner=replace(SCANNER, water=None))
    command = "import", tmp_path / "scan", "-o", tmp_path / "scan.h5"
    assert "leave out --pitch" in lzoom(*command, "--pitch", 1, expect=2).err
    lzoom(*command, "--anonymous", "--mu-water", 0.019, "--figure", tmp_path / "check.png")
    part = lz.read(tmp_path / "scan.h5")[0]
    assert_rays_are(part, SCANNER, VIEWS, EXACT)
    assert not part.study and part.units.to_image(0.019) == pytest.approx(0)
    assert part.likelihood.weights == pytest.approx(1e5 * np.exp(-exact()), rel=1e-4)
    assert "--spectrum" in lzoom("info", tmp_path / "scan.h5", "--spectrum", 1, expect=2).err


def test_a_zoom_lies_in_the_patient_and_series_may_name_the_scan(tmp_path):
    warnings.simplefilter("ignore", lz.LzoomWarning)  # Five iterations leave a misfit.
    scanner = Scanner(rows=36, center=(30.125, 18.5), position="FFP", axis_lp=(2.0, -4.0))
    write(tmp_path / "raw", helix(scanner, 1, 0.0), through(SOLID, scanner), scanner, series=3)
    write(tmp_path / "raw" / "other", series=4)
    first = lz.reconstruct(tmp_path / "raw", series="3", solver="fbp", output=f"{tmp_path}/first/")
    assert files.STUDY.items() <= first.image[0].study.items()
    box = {"roi_mm": (*SOLID[3][1], 9), "factor": 1, "iterations": 5, "lam": 1}
    zoomed = lz.zoom(tmp_path / "raw", tmp_path / "first", series="3", **box).image
    assert zoomed.pixels.max() > 1000  # The bead is at 1500 HU, and all else at most 750.
