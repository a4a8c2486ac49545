import pickle
from dataclasses import replace

import h5py
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from pydicom.data import get_testdata_file

from lzoom_cli.io.measured.geometry_file import as_table, read_geometry_file, write_geometry_file
from lzoom_cli.io.measured.matlab import read_matlab
from lzoom_cli.io.measured.read import read_measured
from lzoom_cli.io.scans import read_scan
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import InputError, LzoomWarning
from lzoom_cli.settings.measured import CtImport, Setup
from tests import measured_files as files
from tests.measured_files import COUNTS, DARK, DEGREES, FLAT, GEOMETRY, SINOGRAM, SLICES
from tests.support import real_data

pytestmark = pytest.mark.filterwarnings("ignore:.*they are estimated")
SETUP = CtImport(geometry=Beam.PARALLEL, arc=360, pitch=GEOMETRY.pitch_mm)


def saved(path, array):
    np.save(path, array)
    return path


def assert_holds(stack, data, geometry=GEOMETRY):
    found = np.concatenate([scan.likelihood.data for scan in stack], axis=1)
    np.testing.assert_allclose(found, data.reshape(48, -1, 41), atol=1e-6)
    read = stack[0].acquisition.geometry
    assert (read.beam, read.source_origin_mm) == (geometry.beam, geometry.source_origin_mm)
    assert read.angles_rad == pytest.approx(geometry.angles_rad)
    assert read.pitch_mm == pytest.approx(geometry.pitch_mm)
    assert read.center_bin == pytest.approx(geometry.center_bin, abs=0.1)


@pytest.mark.filterwarnings("error", "ignore:.*they are estimated")
@pytest.mark.parametrize("name", files.SELF_DESCRIBING)
def test_a_file_that_describes_itself_needs_no_flag(tmp_path, name):
    files.SELF_DESCRIBING[name](tmp_path / name)
    wanted = (files.FAN_SINOGRAM, files.FAN) if "helsinki" in name else (SLICES, GEOMETRY)
    assert_holds(read_scan(tmp_path / name), *wanted)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", files.BARE)
def test_a_bare_sinogram_in_any_format(tmp_path, name):
    files.BARE[name](tmp_path / name)
    is_one = name.startswith(("one", "lzw", "any"))
    assert_holds(read_measured(tmp_path / name, SETUP)[0], SINOGRAM if is_one else SLICES)


def test_data_exchange_in_sinogram_order_with_bare_radians(tmp_path):
    changes = {
        "exchange/data": (COUNTS.swapaxes(0, 1), {"axes": "y:theta:x"}),
        "exchange/data_white": FLAT[:, None],
        "exchange/theta": GEOMETRY.angles_rad,
    }
    files.exchange(tmp_path / "x.h5", **changes)
    assert_holds(read_scan(tmp_path / "x.h5"), SLICES)


def test_flats_and_darks_from_files_datasets_and_numbers(tmp_path):
    tifffile.imwrite(tmp_path / "flat.tif", FLAT)
    files.hdf5(tmp_path / "x.h5", {"raw": COUNTS, "dark": DARK[None]})
    stack, _ = read_measured(
        tmp_path / "x.h5", replace(SETUP, dataset="/raw", flat=tmp_path / "flat.tif", dark="dark")
    )
    assert_holds(stack, SLICES)
    path = saved(tmp_path / "x.npy", 9 + 500 * np.exp(-SINOGRAM.astype(float)))
    assert_holds(read_measured(path, replace(SETUP, flat="509", dark="9"))[0], SINOGRAM)
    with pytest.raises(InputError, match=r"flat field has shape \(40,\).*1 x 41"):
        read_measured(path, replace(SETUP, flat=saved(tmp_path / "flat.npy", np.ones(40))))


def test_counts_without_a_flat_use_the_air_beside_the_object(tmp_path):
    with pytest.warns(LzoomWarning, match=r"counts without a flat field.*\(500\)"):
        stack, _ = read_measured(saved(tmp_path / "x.npy", 500 * np.exp(-SINOGRAM)), SETUP)
    assert_holds(stack, SINOGRAM)


@pytest.mark.parametrize(
    ("array", "advice", "remedy"),
    [
        (SINOGRAM.T, "41 views of 48 bins.* 48.*add --transpose", {"transpose": True}),
        (SLICES.swapaxes(0, 1), "3 views.* 48.*--axes", {"axes": "slice,view,bin"}),
    ],
)
def test_axes_in_another_order(tmp_path, array, advice, remedy):
    path, setup = saved(tmp_path / "x.npy", array), CtImport(angles=DEGREES).over(SETUP)
    with pytest.raises(InputError, match=advice):
        read_measured(path, setup)
    stack, _ = read_measured(path, replace(setup, **remedy))
    assert_holds(stack, SLICES if array.ndim == 3 else SINOGRAM)


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (CtImport(), "--geometry.*--arc DEG or --angles FILE, --pitch"),
        (replace(SETUP, geometry=Beam.FAN_FLAT), "--source-origin MM, --source-detector MM"),
        (CtImport(angles=DEGREES[:30]).over(SETUP), "48 views.* 30; give one angle per view"),
        (replace(SETUP, center=99.0), "off the detector"),
        (
            replace(SETUP, geometry=Beam.FAN_FLAT, source_origin=300, source_detector=150),
            "swapped",
        ),
    ],
)
def test_what_is_missing_or_impossible_is_named(tmp_path, setup, message):
    with pytest.raises(InputError, match=rf"x\.npy.*{message}"):
        read_measured(saved(tmp_path / "x.npy", SINOGRAM), setup)


def test_several_arrays_are_listed(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"a": SLICES, "b": {"c": SINOGRAM}})
    with pytest.raises(InputError, match=r"--dataset` from 'a' \(48, 3, 41\), 'b/c'"):
        read_measured(tmp_path / "x.mat", SETUP)
    assert_holds(read_measured(tmp_path / "x.mat", replace(SETUP, dataset="b.c"))[0], SINOGRAM)


def projection_dicom(path):
    dataset = pydicom.dcmread(get_testdata_file("CT_small.dcm"))
    dataset.private_block(0x7029, "DetectorSystemArrangementModule", True).add_new(0x10, "US", 64)
    dataset.private_block(0x7031, "DetectorDynamicsModule", True).add_new(0x03, "FL", 595.0)
    dataset.save_as(path)


CLIMB = {"entry/sample/z_translation": (np.linspace(0, 40, 52), {"units": "mm"})}


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda path: files.nxtomo(path, **CLIMB), "helical"),
        (lambda path: files.exchange(path, **{"process/scan_type": "Helical"}), "helical"),
        (projection_dicom, "DICOM-CT-PD"),
        (
            lambda path: pydicom.examples.ct.save_as(path),
            "needs the scan's measurements.*no detail",
        ),
    ],
)
def test_what_is_not_served_is_named(tmp_path, write, name):
    write(tmp_path / "x.dat")
    with pytest.raises(InputError, match=name):
        read_scan(tmp_path / "x.dat")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    (tmp_path / "x.pkl").write_bytes(pickle.dumps(trap))
    for path in (saved(tmp_path / "x.npy", np.array([trap])), tmp_path / "x.pkl"):
        with pytest.raises(InputError, match="pickle"):
            read_measured(path, SETUP)
    assert not trap.path.exists()


def test_a_huge_claim_is_refused_before_it_is_read(tmp_path):

    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("sino", (10**6, 10**6), "f4", chunks=True)
    with pytest.raises(InputError, match="1000000 views"):
        read_measured(tmp_path / "x.h5", SETUP)


def test_a_stack_that_lost_its_last_pages_is_refused(tmp_path):
    path = tmp_path / "x.tif"
    files.BARE["zipped.tif"](path)
    with tifffile.TiffFile(path) as file:
        cut = file.pages[30].offset
    path.write_bytes(path.read_bytes()[:cut])
    with pytest.raises(InputError, match="cut short"):
        read_measured(path, SETUP)


def test_the_geometry_file_round_trips(tmp_path):
    setup = Setup(
        geometry=Beam.FAN_CURVED, angles=DEGREES, pitch=1e-5, values=Values.COUNTS, stripes=True
    )
    write_geometry_file(tmp_path / "g.toml", setup)
    assert as_table(read_geometry_file(tmp_path / "g.toml")) == as_table(setup)


def test_a_geometry_file_from_windows_names_its_angles(tmp_path):
    (tmp_path / "a.txt").write_text("0\n60\n120\n")
    text = '[geometry]\r\nsource_origin = 150\r\nangles = "a.txt"\r\ncenter = "auto"\r\n'
    (tmp_path / "g.toml").write_bytes(text.encode("utf-16"))
    table = as_table(read_geometry_file(tmp_path / "g.toml"))
    assert table == {"source-origin": 150, "center": "auto", "angles": (0, 60, 120)}


@pytest.mark.parametrize("line", ["pich = 1", "pitch = true", "pitch = -1", "views = 1.5", "a b"])
def test_a_faulty_geometry_file_is_named(tmp_path, line):
    (tmp_path / "g.toml").write_text(line)
    with pytest.raises(InputError, match=r"g\.toml"):
        read_geometry_file(tmp_path / "g.toml")


def test_a_file_from_matlab_reads_as_scipy_reads_it():
    path = real_data("measured/htc2022_ta_full.mat")
    theirs, ours = scipy.io.loadmat(path, simplify_cells=True)["CtDataFull"], read_matlab(path)
    assert np.array_equal(ours["CtDataFull/sinogram"].numbers(), theirs["sinogram"].ravel())
    assert ours["CtDataFull/parameters/detector"]() == theirs["parameters"]["detector"]


@pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")
def test_a_beamline_nexus_file_with_dangling_links():
    stack = read_scan(real_data("measured/nexus_k11/k11-18014.nxs"))
    assert (len(stack), stack[0].likelihood.data.shape) == (22, (3001, 1, 26))
    assert stack.facts["first_and_last_angle_deg"] == pytest.approx([90, 270], abs=0.01)
