"""Nikon's, SkyScan's, Waygate's and RTK's files, read with no geometry flag."""

import shutil

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import lzoom_cli as lz
from lzoom_cli.io.measured.headers.metaimage import MetaImage
from lzoom_cli.model.errors import InputError
from tests import scanner_files as files
from tests.cone_files import imported
from tests.ellipsoids import SOLID, chords, pictures
from tests.scanner_files import BINS, CENTER, CENTER_ROW, ROWS
from tests.support import lzoom, real_data

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")

VIEWS = np.arange(72)
WOBBLE = {
    "ProjectionOffsetX": 4 + 3 * np.sin(VIEWS / 5),
    "ProjectionOffsetY": 2 * np.cos(VIEWS / 7),
}
HELIX = {
    "count": 144,
    **dict.fromkeys(["SourceOffsetY", "ProjectionOffsetY"], np.arange(144) / 3 - 20),
}


def assert_is_in_place(scan, rms=0.012):
    """Its rays, traced through the solid at LPS (x, -y, -z), give its line integrals."""
    part = scan[0]
    geometry, (rows, bins) = part.acquisition.geometry, np.indices(part.measurements.shape[1:])
    assert (part.plane.placement.right, part.plane.placement.down) == ((1, 0, 0), (0, 1, 0))
    shift = np.multiply(part.plane.placement.origin_mm, [1, -1, -1])
    pixels = geometry.pixels_mm(rows.ravel(), bins.ravel()) + shift
    traced = [chords(*each) for each in zip(geometry.source + shift, pixels, strict=True)]
    measured = part.likelihood.data.reshape(len(traced), -1)
    assert np.sqrt(np.mean((traced - measured) ** 2)) < rms


@pytest.mark.parametrize(
    ("write", "name", "views"),
    [
        (files.nikon, "Nikon", 72),
        (files.skyscan, "Bruker SkyScan", 82),
        (files.waygate, "Waygate phoenix", 72),
        (files.rtk_folder, "RTK", 72),
    ],
)
def test_a_folder_becomes_its_object(tmp_path, write, name, views):
    header = write(tmp_path / "scan")
    facts = lzoom("info", header, "--json").json
    assert (facts["format"], facts["views"], facts["detector_rows"]) == (name, views, ROWS)
    assert set(facts.get("header", {}).values()) <= {"confirmed"}
    lzoom("reconstruct", header.parent, "-o", tmp_path / "a.nii", "--solver=fbp")
    volume = lz.read(tmp_path / "a.nii")
    first, step = volume.planes[0].first_pixel_mm, facts["slice_spacing_mm"]
    for value, (x, y, z), *_ in SOLID[1:]:
        column, row, index = np.rint((np.array([x, -y, -z]) - first) / step).astype(int)
        assert volume[index].pixels[row, column] == pytest.approx(0.02 + value, abs=0.004)


def test_nikons_offsets_have_the_signs_of_its_header(tmp_path):
    scan, said = imported(files.nikon(tmp_path, "raw", InputFolderName=r"D:\CT\part\raw"))
    assert_is_in_place(scan)
    names = "direction", "center_row", "center", "detector_tilt"
    assert scan.facts["header"] == dict.fromkeys(names, "confirmed")
    assert "open beam" not in said and "poorly" not in said


def test_the_data_reverse_wrong_signs(tmp_path):
    wrong = {"InitialAngle": -25, "AngularStep": -5, "DetectorOffsetY": -8, "ObjectRoll": -1}
    header = files.nikon(tmp_path, **wrong, DetectorOffsetX=-4.4, ObjectOffsetX=0)
    scan, said = imported(header, save_geometry=tmp_path / "rig.toml")
    assert_is_in_place(scan)
    assert list(scan.facts["header"].values()) == ["reversed"] * 4
    assert "direction of rotation to be the opposite" in said and "poorly" not in said
    assert_is_in_place(lz.import_scan(header, geometry_file=tmp_path / "rig.toml"))


@pytest.mark.parametrize(("count", "way"), [(75, "CW"), (82, "CC")])
def test_a_short_scan_shows_its_direction(tmp_path, count, way):
    frames = files.views(0, 2.5, 82)[:count]
    scan, said = imported(files.skyscan(tmp_path, frames, **{"Rotation Direction": way}).parent)
    assert scan.facts["header"]["direction"] == {"CW": "reversed", "CC": "confirmed"}[way]
    assert "Left out" not in said
    assert_is_in_place(scan)


def test_a_ball_on_the_axis_cannot_tell(tmp_path):
    ball = [(0.02, (0, 0, 0), (20, 20, 20), 0)]
    frames = pictures(np.arange(82) * 2.5, (ROWS, BINS), 2, 220, 350, ball, CENTER, CENTER_ROW)
    scan, said = imported(files.skyscan(tmp_path, files.noisy(frames)))
    assert scan.facts["header"]["direction"] == "undecided"
    assert "cannot tell the direction" in said


def test_flags_override_the_header_and_the_data(tmp_path):
    flags = {"clockwise": True, "source_origin": 200, "center": 30, "center_row": 20}
    scan, said = imported(files.waygate(tmp_path), **flags)
    facts = scan.facts
    assert facts["first_and_last_angle_deg"] == [0, -355] and "header" not in facts
    assert [facts[key] for key in ("source_origin_mm", "center_bin", "center_row")] == [200, 30, 20]
    assert "try without --clockwise" in said


def test_a_folder_with_all_its_flags_is_read_as_bare_pictures(tmp_path):
    flags = {"pitch": 2, "source_origin": 220, "source_detector": 350, "keep_outliers": True}
    files.nikon(tmp_path, ObjectTilt=30)
    scan, said = imported(tmp_path, geometry="cone-flat", arc=360, clockwise=True, **flags)
    assert "part.xtekct is not read" in said
    assert_array_equal(scan[0].measurements.values[0], tifffile.imread(tmp_path / "part_0001.tif"))


@pytest.mark.parametrize(
    ("name", "title", "line"),
    [
        (
            "part_ctdata.txt",
            "Projections\tFrames\n71\t1\nProjection\tAngle(deg)\tTime(s)",
            "{}\t{}\t9",
        ),
        ("part.ang", "Proj\tAngle(deg)", "{}:\t-{:07.3f}"),
    ],
)
def test_nikons_list_of_uneven_angles(tmp_path, name, title, line):
    header = files.nikon(tmp_path, Projections=69)
    kept = np.delete(VIEWS, [10, 11, 40])
    for number, view in enumerate(kept, 1):
        (tmp_path / f"part_{view + 1:04d}.tif").replace(tmp_path / f"part_{number:04d}.tif")
    rows = [line.format(number, 5.0 * view) for number, view in enumerate(kept, 1)]
    (tmp_path / name).write_text("\n".join([title, *rows]))
    scan, said = imported(header)
    assert name in said and scan.facts["header"]["direction"] == "confirmed"
    assert_is_in_place(scan)


def test_a_missing_picture_is_named_and_the_others_keep_their_angles(tmp_path):
    header = files.waygate(tmp_path)
    for number in 1, 20:
        (tmp_path / f"cast{number:05d}.tif").unlink()
    scan, said = imported(header)
    assert "2 of the 72 pictures" in said and scan.facts["views"] == 70
    assert_is_in_place(scan)


def test_a_distant_source_is_a_parallel_beam(tmp_path):
    frames = pictures(np.arange(72) * 2.5, (3, BINS), 1.25, 1e6, 1e6, SOLID, CENTER)
    changes = {"Object to Source (mm)": 100000, "Scaled Image Pixel Size (um)": 1250}
    scan = lz.read(
        files.skyscan(tmp_path, files.noisy(frames), **changes, **{"Optical Axis (line)": 1})
    )
    assert (len(scan), scan.facts["geometry"], scan.facts["pitch_mm"]) == (3, "parallel", 1.25)
    assert_allclose(scan[1].likelihood.data[:, 0], frames[:, 1], atol=0.05)


def test_nrecons_slices_are_still_an_image(tmp_path):
    files.skyscan(tmp_path / "scan")
    (tmp_path / "rec").mkdir()
    for path in (tmp_path / "scan").glob("*_rec*"):
        shutil.copy(path, tmp_path / "rec")
    assert lz.info(tmp_path / "rec")["kind"] == "image"


@pytest.mark.parametrize("feed_um", [20000, -20000 / 72])
def test_a_spiral_gets_the_sign_of_its_feed_from_the_data(tmp_path, feed_um):
    changes = {"Table Feed (micron)": feed_um, "Rotation Step (deg)": 5, "Optical Axis (line)": 10}
    frames = files.views(0, 5.0, 110, feed=20.0, rows=21, row=10)
    scan, _ = imported(files.skyscan(tmp_path, frames, **changes))
    assert scan.facts["header"]["feed"] == ("confirmed" if feed_um > 0 else "reversed")
    assert scan.facts["feed_mm"] == pytest.approx(20)
    assert_is_in_place(scan)


@pytest.mark.parametrize(
    ("write", "changes", "message"),
    [
        (files.skyscan, {"Number Of Horizontal Offset Positions": 2}, "stitched"),
        (files.skyscan, {"Scanning Trajectory": "SPIRAL"}, "helical.*--feed"),
        (files.skyscan, {"Rotation Step (deg)": None}, "no Rotation Step.*--arc"),
        (files.nikon, {"ObjectTilt": 30}, "laminography"),
        (files.nikon, {"SrcToObject": "far"}, "SrcToObject=far; give a number"),
        (files.nikon, {"DetectorPixelsX": 138}, "138 x 45 pixels.*--pitch"),
        (files.waygate, {"Multiscan": {"Active": 1}}, "stitched"),
        (files.waygate, {"VSensor": {"NumTiles": 2}}, "stitched"),
        (files.waygate, {"Helixscan": {"Active": 1}}, "helical.*--feed"),
        (files.rtk_folder, {"OutOfPlaneAngle": 30}, "laminography"),
        (files.rtk_folder, {"SourceOffsetY": VIEWS // 36 * 30}, "stitched"),
        (files.rtk_folder, {"SourceOffsetY": 9 * np.sin(VIEWS / 6)}, "non-helical"),
        (files.rtk_folder, {"RadiusCylindricalDetector": 200}, "radius 200"),
    ],
)
def test_what_is_not_served_is_named(tmp_path, write, changes, message):
    with pytest.raises(InputError, match=message):
        lz.read(write(tmp_path, **changes).parent)


def test_files_that_cannot_stand_alone(tmp_path):
    (tmp_path / "a.txrm").write_bytes(b"\xd0\xcf\x11\xe0")
    assert "Zeiss" in lzoom("import", tmp_path / "a.txrm", "-o", tmp_path / "a.h5", expect=2).err
    files.nikon(tmp_path), files.waygate(tmp_path)
    with pytest.raises(InputError, match="headers of several scans"):
        lz.read(tmp_path)


def test_a_real_nikon_header(tmp_path):
    header = shutil.copy(real_data("cone/headers/settings.xtekct"), tmp_path)
    with pytest.raises(InputError, match="pictures are not beside it"):
        lz.read(header)
    for number in range(1, 3143, 16):
        name = f"SNO20160707_R02_01_Cu025_{number:04d}.tif"
        tifffile.imwrite(tmp_path / name, np.full((8, 8), 30000, np.uint16))
    facts = lz.import_scan(header, pitch=50).facts
    assert (facts["source_origin_mm"], facts["source_detector_mm"]) == pytest.approx(
        (76.71925, 1127.464)
    )
    assert np.diff(facts["first_and_last_angle_deg"]) == pytest.approx(3136 * 360 / 3142)


@pytest.mark.parametrize(
    "values",
    [
        WOBBLE | {"SourceOffsetX": 2.5, "InPlaneAngle": 3.0, "OutOfPlaneAngle": 0.4},
        WOBBLE | {"RadiusCylindricalDetector": 350, "axes": ((-1, 0), (0, 1))},
        {"axes": ((0, 1), (-1, 0))},
        HELIX,
    ],
    ids=["offsets", "cylinder", "transposed", "helix"],
)
def test_rtks_geometries(tmp_path, values):
    assert_is_in_place(lz.read(files.rtk_folder(tmp_path, **values)), rms=1e-4)


@pytest.mark.parametrize(
    "values", [{"InPlaneAngle": 2}, HELIX | {"RadiusCylindricalDetector": 350}]
)
def test_flags_override_a_rigid_rtk_geometry(tmp_path, values):
    header = files.rtk_folder(tmp_path, **values, ProjectionOffsetX=6)
    assert_is_in_place(lz.import_scan(header, source_origin=220), rms=1e-4)
    assert lz.import_scan(header, center=20).facts["center_bin"] == 20


def test_flags_cannot_override_a_geometry_that_wobbles(tmp_path):
    with pytest.raises(InputError, match=r"view by view.*--center cannot"):
        lz.import_scan(files.rtk_folder(tmp_path, **WOBBLE), center=20)


def test_rtks_stack_is_the_one_with_a_frame_for_each_view(tmp_path):
    frames, header = files.rtk(tmp_path)
    files.metaimage(tmp_path / "counts.mhd", files.noisy(frames), header, is_packed=True)
    files.metaimage(tmp_path / "fdk.mha", np.zeros((9, 9, 9), "f4"))
    assert_is_in_place(lz.read(tmp_path))
    files.metaimage(tmp_path / "logs.mha", frames, header)
    with pytest.raises(InputError, match=r"several stacks.*--dataset"):
        lz.read(tmp_path)
    assert lz.import_scan(tmp_path, dataset="logs.mha").facts["values"] == "line-integrals"


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize(("name", "dtype"), [("a.mha", ">f4"), ("a.mhd", "<i4"), ("a.mhd", ">u2")])
def test_a_metaimage_is_read_in_parts(tmp_path, name, dtype, is_packed):
    frames = np.random.default_rng(0).integers(0, 999, (1100, 7, 11)).astype(dtype)
    files.metaimage(tmp_path / name, frames, is_packed=is_packed)
    stored = MetaImage(tmp_path / name).stored()
    for index in np.s_[1090:, :, :], np.s_[4:9, 2:5, 3:], np.s_[:, :1, :]:
        assert_array_equal(stored.read(index), frames[index])
    data = max(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    data.write_bytes(data.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        MetaImage(tmp_path / name).stored()
