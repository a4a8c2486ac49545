import sys

import numpy as np
import pytest

from lzoom_cli.io.plugin import load_denoiser
from lzoom_cli.model.errors import InputError, RunError
from lzoom_cli.util.arrays import rms
from tests.support import ROOT

SCALE = "def scale(image, sigma):\n    return image * sigma\n"


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield
    for name in ("mine", "mine.nets", "neighbour"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("file", "spec"),
    [
        ("mine.py", "mine:scale"),
        ("mine.py", "mine.py:scale"),
        ("mine/nets.py", "mine.nets:scale"),
        ("mine.py", "mine:scale.__call__"),
        ("mes réseaux/random.py", "mes réseaux/random.py:scale"),
    ],
)
def test_loads_modules_and_files_that_import_their_neighbours(tmp_path, file, spec):
    path = tmp_path / file
    path.parent.mkdir(exist_ok=True)
    (path.parent / "neighbour.py").write_text(SCALE)
    path.write_text(f"from {'.' if 'nets' in file else ''}neighbour import scale")
    assert load_denoiser(spec)(np.ones((1, 2)), 3).tolist() == [[3, 3]]
    assert hasattr(sys.modules["random"], "shuffle")


@pytest.mark.parametrize(
    ("code", "spec", "message"),
    [
        (SCALE, "mine", "give MODULE:FUNCTION"),
        (SCALE, "mine:", "give MODULE:FUNCTION"),
        (SCALE, r"C:\nets\mine.py", "give MODULE:FUNCTION"),
        (SCALE, "absent.nets:scale", "absent.nets is neither installed nor in the current folder"),
        (SCALE, "absent.py:scale", "absent.py does not exist"),
        (SCALE, "mine:other", "mine.py defines no other"),
        ("scale = 3", "mine:scale", "scale is of type int"),
        ("import absent", "mine:scale", "failed to load with ModuleNotFoundError.*'absent'"),
        ("def (", "mine.py:scale", "SyntaxError.*line 1"),
        ("raise SystemExit(0)", "mine.py:scale", "SystemExit"),
    ],
)
def test_says_why_it_cannot_load(tmp_path, code, spec, message):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=message):
        load_denoiser(spec)


def test_an_installed_function_is_loaded_and_guarded():
    with pytest.raises(RunError, match="numpy:multiply returned NaN"):
        load_denoiser("numpy:multiply")(np.ones((2, 2)), np.nan)


def test_what_a_denoiser_prints_stays_out_of_the_results(tmp_path, capsys):
    (tmp_path / "mine.py").write_text("print('loading')\nf = lambda x, sigma: print(sigma) or x")
    denoise = load_denoiser("mine:f")
    for sigma in (1, 2):
        denoise(np.ones((2, 2)), sigma)
    assert capsys.readouterr() == ("", "loading\n1.0\n2.0\n")


def test_the_example_denoises():
    denoise = load_denoiser(f"{ROOT / 'docs/examples/dct_denoiser.py'}:denoise")
    truth = np.zeros((40, 53))
    truth[9:30, 20:47] = 0.02
    noisy = truth + np.random.default_rng(0).normal(0, 0.001, truth.shape)
    assert rms(denoise(noisy, 0.001) - truth) < 0.0005
    np.testing.assert_allclose(denoise(noisy, 0), noisy, atol=1e-12)
