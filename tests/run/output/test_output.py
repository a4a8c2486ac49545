"""The rule for outputs: nothing but the output changes, and never a file that the run reads."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest

import lzoom_cli as lz
from lzoom_cli.io import drafts
from tests import cone_files, ctpd_files, measured_files, scanner_files
from tests.ellipsoids import SOLID
from tests.io.images.files import dicom
from tests.modalities.files import body, dft, write_cfl
from tests.run.output.conftest import changed, tree, words
from tests.support import lzoom

OUTPUTS = [
    ("simulate", "out.h5"),
    ("import", "out.h5"),
    ("reconstruct", "out.tif"),
    ("reconstruct", "out/"),
    ("zoom", "out.nii.gz"),
    ("zoom", "out/"),
    ("sweep", "out/"),
    ("assess", "out/"),
    ("resolution", "out.dcm"),
]
LOOKALIKES = (
    *(
        "00021.dcm",
        "view-000001.dcm",
        "step-2024/thesis.tex",
        "step-07.nii.gz",
        "step-09/00001.dcm",
    ),
    *("fwhm-z.nii.gz", "notes.txt", ".hidden", "out.png", "out-1.nii", "out-kept-1.nii.gz"),
)


def plant(folder, names):
    for name in names:
        (file := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
        dicom(file) if name.endswith(".dcm") else file.write_text(f"someone's {name}")


@pytest.mark.parametrize(("command", "output"), OUTPUTS)
def test_no_other_file_changes(command, output):
    """Among other people's files, on a first run and on one that replaces the first's outputs."""
    rng = np.random.default_rng(list(f"{command}{output}".encode()))
    extras = {} if command == "simulate" else {"--figure": "figure.png"}
    if command == "import":
        extras["--save-geometry"] = "geometry.toml"
    run = *words(command), "-o", output, *(f"{flag}={name}" for flag, name in extras.items())
    for flags in [], ["--force", "--seed=1"]:
        for folder in [".", "out"] if flags and output == "out/" else ["."]:
            plant(folder, rng.permutation(LOOKALIKES)[:9])
        before = tree()
        theirs = {name for name in before if name.removeprefix("out/") in LOOKALIKES}
        lzoom(*run, *flags)
        touched = changed(before)
        assert touched and not touched & theirs
        named = {output.rstrip("/"), *extras.values()}
        assert {name.split("/")[0] for name in touched} <= named
    before = tree()
    assert "--force" in lzoom(*run, expect=2).err and not changed(before)


def nested_series():
    lz.write("in/a/", lz.read("first.nii"))
    return "zoom scan.h5 in --roi=6,5,4,4 --lambda=300 -o out.nii"


def lists_and_fields():
    np.savetxt("in/angles.txt", measured_files.DEGREES)
    np.save("in/flat.npy", measured_files.FLAT)
    np.save("in/counts.npy", measured_files.COUNTS)
    Path("in/rig.toml").write_text('geometry = "parallel"\npitch = 1\nangles = "angles.txt"\n')
    Path("in/protocol.toml").write_text('flat = "in/flat.npy"\n')
    return "import in/counts.npy --geometry-file=in/rig.toml --config=in/protocol.toml -o out.h5"


def pictures():
    cone_files.folder(Path("in/views"), cone_files.counts())
    cone_files.folder(Path("in/flats"), np.full((2, *cone_files.SHAPE), cone_files.AIR, "u2"))
    flags = " ".join(f"--{k.replace('_', '-')}={v}" for k, v in cone_files.FLAGS.items())
    return f"import in/views --flat=in/flats {flags} -o out.h5"


def nikon():
    return f"import {scanner_files.nikon(Path('in'), 'raw').parent} -o out.h5"


def rtk():
    frames, header = scanner_files.rtk(Path("in"))
    scanner_files.metaimage(Path("in/projections.mhd"), frames.astype("f4"), header)
    return "reconstruct in/geometry.xml --solver=fbp -o out.nii"


def linked_hdf5():
    measured_files.hdf5("in/frames.h5", {"data": measured_files.COUNTS})
    measured_files.hdf5("in/flats.h5", {"data": measured_files.FLAT[None]})
    link = h5py.ExternalLink("flats.h5", "data")
    measured_files.exchange("in/master.h5", **{"exchange/data_white": link})
    with h5py.File("in/master.h5", "r+") as file:
        layout = h5py.VirtualLayout(measured_files.COUNTS.shape, "f8")
        layout[:] = h5py.VirtualSource("frames.h5", "data", layout.shape)
        del file["exchange/data"]
        file.create_virtual_dataset("exchange/data", layout)
    return "reconstruct in/master.h5 --solver=fbp -o out.nii"


def views():
    scanner = ctpd_files.Scanner()
    orbit = ctpd_files.helix(scanner, 1, 0.0)
    ctpd_files.write("in/raw", scanner, orbit, ctpd_files.through(SOLID, scanner))
    return "reconstruct in --solver=fbp -o out.nii"


def bart():
    write_cfl(Path("in/kspace"), dft(body((32, 32))))
    return "import in/kspace.cfl -o out.h5"


def mask_and_denoiser():
    Path("in/mask.raw").write_bytes(np.pad(np.ones((2, 4, 4), "u1"), ((0, 0), (5, 9), (6, 10))))
    fields = "type: uint8", "dimension: 3", "sizes: 20 18 2", "encoding: raw", "data file: mask.raw"
    Path("in/mask.nhdr").write_text("\n".join(["NRRD0004", *fields, ""]))
    Path("in/same.py").write_text("def same(image, sigma):\n    return image\n")
    flags = "--roi-from=in/mask.nhdr --denoiser=in/same.py:same --lambda=9"
    return f"zoom scan.h5 first.nii {flags} -o out.nii"


@pytest.mark.parametrize(
    "prepare",
    [
        *(nested_series, lists_and_fields, pictures, nikon, rtk),
        *(linked_hdf5, views, bart, mask_and_denoiser),
    ],
)
def test_no_file_that_is_read_is_written_by_any_name(prepare, monkeypatch):
    """Through a link, any file can be named as any output."""
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    Path("in").mkdir()
    *command, _, output = prepare().split()
    rng, by_kind = np.random.default_rng(0), {}
    for file in sorted(filter(Path.is_file, Path("in").rglob("*"))):
        by_kind.setdefault((file.parent, file.suffix, file.stem[:3]), []).append(file)
    for files in by_kind.values():
        file, linking = rng.choice(files), rng.choice([os.link, os.symlink])
        for link, flags in (output, ["-o"]), ("figure.png", ["-o", output, "--figure"]):
            linking(file, link)
            before = tree()
            run = lzoom(*command, "--force", *flags, link, expect=2)
            assert "would overwrite the input" in run.err and not changed(before), file
            Path(link).unlink()
    assert by_kind


@pytest.mark.parametrize("file", ["in/cast.pca", "in/cast00073.tif"])
def test_neither_a_header_nor_an_unused_picture_is_replaced_by_the_geometry(file):
    scanner_files.waygate(Path("in"))
    before = tree()
    lzoom("import", "in", "-o", "out.h5", "--save-geometry", file, "--force", expect=2)
    assert not changed(before)


def test_python_writes_only_lzooms_own_file_over_itself():
    pixels = lz.read("first.nii").pixels
    lz.write("first.nii", lz.read("first.nii"), force=True)
    assert np.array_equal(lz.read("first.nii").pixels, pixels)
    measured_files.exchange("raw.h5")
    before = tree()
    with pytest.raises(lz.InputError, match="would overwrite the input"):
        lz.write("raw.h5", lz.read("raw.h5"), force=True)
    assert not changed(before)


def test_force_leaves_an_annotated_table_and_another_commands_image():
    lzoom(*words("sweep"), "-o", "out/")
    lzoom(*words("reconstruct"), "-o", "out/step-2024.nii.gz")
    Path("out/index.html").unlink()
    lzoom(*words("sweep"), "-o", "out/", "--force")
    assert Path("out/step-2024.nii.gz").exists()
    Path("out/sweep.csv").write_text(Path("out/sweep.csv").read_text().replace("\n", ",notes\n"))
    assert "sweep.csv is in the way" in lzoom(*words("sweep"), "-o", "out", "--force", expect=2).err


def test_earlier_outputs_in_an_inputs_folder_are_not_inputs():
    lz.write("case/", lz.read("first.nii"))
    flags = "--roi=6,5,4,4", "--lambda=300", "-o", "case/zoom.nii", "--figure=case/zoom.png"
    lzoom("zoom", "scan.h5", "case", *flags)
    before = tree()
    lzoom("zoom", "scan.h5", "case", *flags, "--factor=2", "--force")
    assert changed(before) == {"case/zoom.nii", "case/zoom.png"}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("zoom", "00001.dcm"),
        ("sweep", "index.html"),
        ("sweep", "contact-sheet.png"),
        ("sweep", "step-01.nii.gz"),
        ("assess", "lesions.csv"),
    ],
)
def test_anothers_file_in_the_way_is_refused_before_the_work(command, name):
    plant("out", [name])
    before, run = tree(), lzoom(*words(command), "-o", "out/", "--force", expect=2)
    assert run.err.count("\n") == 1 and f"{name} is in the way" in run.err
    assert not changed(before)


def test_force_removes_the_rest_of_an_earlier_output_and_only_that():
    lzoom(*words("sweep"), "--steps=3", "--format=dicom", "-o", "out/")
    plant("out", ["step-01/remarks.txt"])
    copy = pydicom.dcmread("out/step-02/00001.dcm")
    copy.remove_private_tags()
    copy.save_as("out/step-02/00009.dcm")
    Path("out/step-05").symlink_to(shutil.copytree("out/step-00", Path("elsewhere").resolve()))
    lzoom(*words("sweep"), "-o", "out/", "--force")
    assert {name for name, content in tree().items() if content and "step" in name} == {
        *("out/step-00.nii.gz", "out/step-01.nii.gz"),
        *("out/step-01/remarks.txt", "out/step-02/00009.dcm"),
    }
    assert not Path("out/step-00").exists() and len(list(Path("elsewhere").iterdir())) == 2


def test_a_series_beside_anothers_is_read_back_as_its_own():
    plant("out", ["00021.dcm"])
    written = lz.reconstruct("scan.h5", solver="fbp", size=16, output="out/", force=True).image
    expected = lz.reconstruct("scan.h5", solver="fbp", size=16).image
    assert written.pixels == pytest.approx(expected.pixels, abs=0.1)


def zoom(output, meanwhile=None, **keywords):
    """`meanwhile` is called once, in the midst of the run."""
    waiting = [meanwhile] if meanwhile else []

    def progress(stage, share):
        while waiting:
            waiting.pop()()

    keywords = {"lam": 300, "iterations": 4, "threads": 1} | keywords
    return lz.zoom(
        "scan.h5", "first.nii", (6, 5, 4, 4), output=output, progress=progress, **keywords
    )


@pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")
@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize(
    ("output", "kept"),
    [("out.nii.gz", "out-kept-1.nii.gz"), ("out/", "out-kept-1"), ("empty/", "empty-kept-1")],
)
def test_of_two_runs_with_one_output_both_results_survive(output, kept, has_links, monkeypatch):
    def refuse(*_):
        raise PermissionError("as on FAT")

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    Path("empty").mkdir()
    with pytest.raises(lz.InputError, match=f"result is in .*{kept}"):
        zoom(output, lambda: zoom(output, factor=3), factor=2)
    assert (lz.info(output)["rows"], lz.info(kept)["rows"]) == (12, 8)
    assert lz.read(kept).pixels == pytest.approx(zoom(None, factor=2).image.pixels, abs=0.1)
    assert not list(Path().glob(".*"))


@pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")
@pytest.mark.parametrize(("output", "name"), [("out.nii", "out.nii"), ("out/", "out/00002.dcm")])
def test_a_file_that_appears_in_mid_run_is_left(output, name):
    """In a folder it is safe from `force` too, and the earlier series stays whole."""
    if force := output == "out/":
        lz.write(output, lz.read("first.nii", 0))
    before = tree()
    with pytest.raises(lz.InputError, match="out-kept-1"):
        zoom(output, lambda: Path(name).write_text("new"), force=force)
    assert Path(name).read_text() == "new"
    assert {each for each in changed(before) if "kept" not in each} == {name}


def test_only_a_dead_runs_draft_is_removed():
    Path(dead := ".lzoom-0123abcd-out.h5").touch()
    with drafts.draft_for(Path("out.h5").resolve()) as live:
        lzoom(*words("import"), "-o", "out.h5")
        assert live.exists() and not Path(dead).exists()


def test_a_sweeps_page_names_its_inputs_without_their_folders():
    Path("same.py").write_text("def same(image, sigma):\n    return image\n")
    lz.write("mask.nii", lz.zoom("scan.h5", "first.nii", (6, 5, 4, 4), solver="fbp"))
    scan, first, mask, code = (
        Path(n).resolve() for n in ("scan.h5", "first.nii", "mask.nii", "same.py")
    )
    flags = f"--roi-from={mask}", f"--denoiser={code}:same", f"--reference={first}"
    lzoom("sweep", scan, first, *flags, "--lambdas=9", "-o", Path("out").resolve())
    page = Path("out/index.html").read_text()
    assert "Jane_Doe" not in page
    assert all(each in page for each in ("zoom scan.h5 first.nii", "=mask.nii", "=same.py:same"))
