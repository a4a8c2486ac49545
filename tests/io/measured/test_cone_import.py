"""Cone-beam scans from folders, arrays and files that describe themselves."""

import tracemalloc

import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import lzoom_cli as lz
from lzoom_cli.io.measured.projections import pictures
from lzoom_cli.model.errors import InputError
from lzoom_cli.run.provenance import digest_of
from tests import measured_files
from tests.cone_files import (
    AIR,
    CENTER,
    DEGREES,
    FLAGS,
    SHAPE,
    astra_vectors,
    counts,
    folder,
    imported,
    line_integrals,
)
from tests.support import lzoom, real_data

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")

COUNTS = counts()
BYTES = (COUNTS // 100).astype(np.uint8)
KEEP = {"keep_outliers": True, "keep_dead_bins": True}
ARGUMENTS = [f"--{name.replace('_', '-')}={value}" for name, value in FLAGS.items()]


def stored(scan):
    return scan[0].measurements.values[:]


def assert_is_the_solid(scan, atol=0.08):
    assert_allclose(scan[0].likelihood.data, line_integrals(), atol=atol)
    geometry = scan[0].acquisition.geometry
    assert geometry.facts["center_bin"] == pytest.approx(CENTER, abs=0.1)
    upright = astra_vectors() * ([1] * 11 + [-1])
    assert_allclose(geometry.vectors.reshape(-1, 12), upright, atol=0.2)


@pytest.mark.parametrize(
    ("frames", "name", "mode"),
    [
        (COUNTS, "Projection{}.png", None),
        (COUNTS, "scan_2024_{:04d}.TIF", None),
        (BYTES, "{}.png", "P"),
        (BYTES, "{}.png", "RGB"),
        (BYTES, "v{}.bmp", None),
        (BYTES, "v{}.tif", "RGB"),
    ],
)
def test_a_folder_keeps_its_values_and_their_order(tmp_path, frames, name, mode):
    views = folder(tmp_path / "views", frames, name, mode)
    scan, _ = imported(views, output=tmp_path / "scan.h5", **FLAGS, **KEEP)
    assert stored(scan).dtype == frames.dtype
    assert_array_equal(stored(scan), frames)


def test_grey_colour_pictures_keep_16_bits_and_true_colour_is_refused(tmp_path):
    (path := tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack([COUNTS[0]] * 3)))
    assert_array_equal(pictures.read_pictures([path]).read((slice(None),) * 3), COUNTS[:1])
    Image.fromarray(np.dstack(BYTES[::30])).save(path)
    with pytest.raises(InputError, match=r"a\.png is in colour"):
        pictures.read_pictures([path])


def test_jpeg_is_warned_of(tmp_path):
    scan, said = imported(folder(tmp_path, BYTES, "{}.jpg"), **FLAGS, **KEEP)
    assert "JPEG" in said
    assert np.abs(stored(scan) - BYTES.astype(float)).mean() < 2


def test_strays_are_named_and_left_out(tmp_path):
    folder(tmp_path, COUNTS)
    folder(tmp_path, COUNTS[:30], "flat_{}.png")
    folder(tmp_path, BYTES[:1, :9], "overview.jpg")
    (tmp_path / "notes.txt").write_text("90 kV")
    scan, said = imported(tmp_path, **FLAGS, **KEEP)
    assert "30 like flat_#.png" in said and "overview.jpg" in said
    assert_array_equal(stored(scan), COUNTS)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda at: folder(at, COUNTS[:1, 1:], "Projection7.png"), "Projection7.png is 69 x 42"),
        (lambda at: folder(at, BYTES[:1], "Projection7.png"), "Projection7.png is .* of uint8"),
        (lambda at: folder(at, COUNTS[:1], "Projection07.png"), "the same number"),
        (lambda at: folder(at, COUNTS, "Slice{}.png"), "several series"),
        (lambda at: (at / "Projection7.png").write_bytes(b"\x89PNG"), "Projection7.png is damaged"),
    ],
)
def test_a_fault_in_a_folder_is_named(tmp_path, spoil, message):
    spoil(folder(tmp_path, COUNTS))
    with pytest.raises(InputError, match=message):
        lz.import_scan(tmp_path, **FLAGS)


@pytest.mark.parametrize(
    ("name", "write", "keywords"),
    [
        ("a.npy", lambda path: np.save(path, COUNTS.astype(">u2")), {}),
        ("a.npy", lambda path: np.save(path, COUNTS.swapaxes(0, 1)), {"axes": "row,view,bin"}),
        ("a.npy", lambda path: np.save(path, COUNTS.swapaxes(1, 2)), {"axis": "horizontal"}),
        ("a.tif", lambda path: tifffile.imwrite(path, COUNTS), {}),
        ("a.tif", lambda path: tifffile.imwrite(path, COUNTS, compression="zlib"), {}),
        ("a.h5", lambda path: measured_files.hdf5(path, {"run/views": COUNTS}), {}),
        ("a.mat", lambda path: scipy.io.savemat(path, {"views": COUNTS}), {}),
    ],
)
def test_arrays(tmp_path, name, write, keywords):
    write(tmp_path / name)
    assert_is_the_solid(lz.import_scan(tmp_path / name, **FLAGS, **keywords))


def test_flats_and_darks_lie_as_the_views_do(tmp_path):
    flat = AIR * np.random.default_rng(1).uniform(0.8, 1.2, SHAPE)
    dark = (100 + np.arange(flat.size).reshape(SHAPE) % 50 * 10).astype(np.uint16)
    flats = np.random.default_rng(2).poisson(flat, (8, *SHAPE)).astype(np.uint16) + dark
    flats[3, 20, 30] = 60000
    scan, said = imported(
        (counts(flat) + dark).swapaxes(1, 2),
        flat=folder(tmp_path / "flats", flats.swapaxes(1, 2), "flat{}.tif"),
        dark=folder(tmp_path, [dark.T], "dark.png") / "dark.png",
        axis="horizontal",
        **FLAGS,
    )
    assert "1 readings of the flat" in said
    assert_is_the_solid(scan)


def nxtomo(path, **changes):
    frames = np.concatenate([np.full((1, *SHAPE), AIR, np.uint16), COUNTS])
    items = {
        "instrument/detector/data": frames[:, ::-1, ::-1],
        "instrument/detector/x_flipped": True,
        "instrument/detector/y_flipped": True,
        "instrument/detector/image_key": [1] + [0] * len(COUNTS),
        "instrument/detector/x_pixel_size": (2000.0, {"units": "um"}),
        "instrument/detector/distance": (130.0, {"units": "mm"}),
        "instrument/source/distance": (-0.22, {"units": "m"}),
        "sample/rotation_angle": (np.r_[0, DEGREES], {"units": "degree"}),
    }
    measured_files.hdf5(path, {f"entry/{name}": item for name, item in (items | changes).items()})


def helsinki_struct(path):
    parameters = measured_files.PARAMETERS | {"angles": DEGREES, "pixelSizePost": 2.0}
    parameters |= {"distanceSourceOrigin": 220.0, "distanceSourceDetector": 350.0}
    struct = {"sinogram": line_integrals().transpose(2, 0, 1), "parameters": parameters}
    scipy.io.savemat(path, {"CtData": struct}, appendmat=False)


def helsinki_folder(path):
    lines = "[GEOMETRY] GeometryType=Cone DistanceSourceDetector=350 DistanceSourceOrigin=220 "
    lines += "NumberImages=72 AngleFirst=0 AngleInterval=5 PixelSize=2000 PixelSizeUnit=um"
    (folder(path, COUNTS, "nut_{:04d}.tif") / "nut_.txt").write_text("\r\n".join(lines.split()))


@pytest.mark.parametrize("write", [nxtomo, helsinki_struct, helsinki_folder])
def test_files_that_describe_themselves(tmp_path, write):
    write(path := tmp_path / "measured")
    scan = lz.read(path)
    assert_is_the_solid(scan)
    assert digest_of(scan) == digest_of(lz.read(path))
    values = scan[0].measurements.values
    for index in np.s_[3:9, 5:20, 60:], np.s_[4], np.s_[::-7, 2, ::3], np.s_[:0]:
        assert_array_equal(values[index], stored(scan)[index])
    facts = lz.info(path)
    assert (facts["geometry"], facts["detector_rows"], facts["slices"]) == ("cone-flat", 43, 43)


def test_a_sample_that_moves_sideways_is_refused(tmp_path):
    nxtomo(tmp_path / "a.nx", **{"sample/x_translation": np.arange(73) % 2 * 3.0})
    with pytest.raises(InputError, match=r"moves across the beam.*--vectors"):
        lz.read(tmp_path / "a.nx")


@pytest.mark.parametrize("lie", ["astra", "mirrored", "transposed"])
def test_vectors_stand_the_pictures_upright(tmp_path, lie):
    views, vectors = COUNTS[:, ::-1], astra_vectors()
    if lie == "mirrored":
        views, vectors[:, 6:9] = views[..., ::-1], -vectors[:, 6:9]
    if lie == "transposed":
        views, vectors = views.swapaxes(1, 2), vectors[:, [*range(6), 9, 10, 11, 6, 7, 8]]
    np.savetxt(tmp_path / "vectors.txt", vectors)
    saved = tmp_path / "rig.toml"
    first = lz.import_scan(views, vectors=tmp_path / "vectors.txt", save_geometry=saved)
    for scan in (
        first,
        *(
            lz.import_scan(views, **given)
            for given in ({"vectors": vectors}, {"geometry_file": saved})
        ),
    ):
        assert_is_the_solid(scan)
        assert scan[0].acquisition.geometry.is_upright


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"slices": "3:9"}, "--slices picks 2D slices"),
        ({"frames": 4}, "--frames is for 2D"),
        ({"rows": 69}, "--rows is 69"),
        ({"flat": np.ones((5, 7))}, "flat field has shape"),
        ({"flat": 0}, "no usable ray"),
        ({"geometry": "fan-flat", "center_row": 3}, "--center-row is for a cone beam"),
        ({"vectors": astra_vectors()[1:]}, "12 for each"),
        ({"vectors": astra_vectors().T}, "12 numbers a view"),
        (
            {"vectors": astra_vectors() + np.outer(DEGREES % 90, [0, 0, 1] * 2 + [0] * 6)},
            "non-helical",
        ),
    ],
)
def test_what_cannot_be_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        lz.import_scan(COUNTS, **FLAGS | keywords)


def test_the_command_writes_a_scan_and_a_figure(tmp_path):
    views, scan, figure = folder(tmp_path / "in", COUNTS), tmp_path / "a.h5", tmp_path / "a.png"
    assert "--geometry cone-flat" in lzoom("import", views, "-o", scan, expect=2).err
    facts = lzoom("import", views, "-o", scan, *ARGUMENTS, "--figure", figure, "--json").json
    assert (facts["rows"], facts["center_row"], facts["values"]) == (43, 21, "counts")
    assert abs(facts["detector_tilt_deg"]) < 0.05
    assert np.asarray(Image.open(figure).convert("L")).std() > 10
    assert lzoom("info", scan, "--json").json["detector_rows"] == 43


def test_threads_do_not_change_the_scan():
    one, three = (lz.import_scan(COUNTS, threads=count, **FLAGS) for count in (1, 3))
    assert one.record["data_sha256"] == three.record["data_sha256"]


def test_memory_does_not_grow_with_the_views(tmp_path):
    def peak(views):
        same = np.broadcast_to(np.kron(COUNTS[0], np.ones((12, 4), np.uint16)), (views, 516, 276))
        vectors = np.resize(astra_vectors(), (views, 12))
        tracemalloc.start()
        lz.import_scan(
            same, vectors=vectors, flat=AIR, output=tmp_path / f"{views}.h5", focus="off", **KEEP
        )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(360) - peak(120) < 0.5 * 240 * 516 * 276 * 2


def test_the_measured_cylinder():
    scanner = {"source_origin": 308.7, "source_detector": 457.7, "pitch": 0.3703}
    flags = FLAGS | scanner | {"axis": "horizontal", "center_row": 124.5, "focus": "off"}
    scan, said = imported(real_data("cone/cylinder"), clockwise=True, **flags)
    assert scan.facts["center_bin"] == pytest.approx(176.5, abs=0.2)
    assert "poorly" not in said
    assert "try with --clockwise" in imported(real_data("cone/cylinder"), **flags)[1]
