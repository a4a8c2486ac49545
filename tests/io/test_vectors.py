"""`--vectors`: columns by their names, and arrays in ASTRA's order."""

import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.io.vectors import read_vectors
from tests.cone_files import AIR, astra_vectors, counts, imported

VECTORS = astra_vectors()


def table(path, groups, form, mark, order, lead=""):
    names = [form.format(group, axis) for group in groups for axis in "xyz"]
    names, rows = [names[k] for k in order], VECTORS[:, order]
    if lead:
        names, rows = ["view", "angle", *names], np.c_[np.arange(72), np.arange(72) * 5, rows]
    np.savetxt(path, rows, delimiter=mark, header=mark.join(names), comments="# " * (mark == " "))
    return path


@pytest.mark.parametrize("lead", [False, True])
@pytest.mark.parametrize(
    ("groups", "form", "mark"),
    [
        (("src", "d", "u", "v"), "{}{}", " "),
        (("source", "detector", "u", "v"), "{}_{}", ","),
        (("Source", "Det center", "Det U", "Det V"), "{} {} (mm)", ";"),
        (("s", "det", "u", "v"), "{1}_{0}_mm", "\t"),
    ],
)
def test_named_columns_in_any_order(tmp_path, groups, form, mark, lead):
    order = np.random.default_rng(ord(mark)).permutation(12)
    file = table(tmp_path / "v.csv", groups, form, mark, order, lead)
    assert read_vectors(file) == pytest.approx(VECTORS)


def test_named_columns_beside_words_and_rs_row_numbers(tmp_path):
    names = [group + axis for group in ("v", "u", "d", "src") for axis in "XYZ"]
    turned = VECTORS.reshape(-1, 4, 3)[:, ::-1].reshape(-1, 12).tolist()
    rows = [f'"{k + 1}" "p_{k}.tif" ' + " ".join(map(str, row)) for k, row in enumerate(turned)]
    (file := tmp_path / "v.txt").write_text("\n".join(["Rig 2", " ".join(["file", *names]), *rows]))
    assert read_vectors(file) == pytest.approx(VECTORS)


@pytest.mark.parametrize(
    ("lead", "between", "mark"), [("", ", ", " "), ("columns: ", " ", " "), ("cone_vec ", " ", ",")]
)
def test_a_header_need_not_be_laid_out_like_its_rows(tmp_path, lead, between, mark):
    names = [group + axis for group in ("d", "src", "u", "v") for axis in "XYZ"]
    rows = VECTORS[:, np.r_[3:6, :3, 6:12]]
    np.savetxt(tmp_path / "v.txt", rows, delimiter=mark, header=lead + between.join(names))
    assert read_vectors(tmp_path / "v.txt") == pytest.approx(VECTORS)


def test_unknown_names_are_in_astras_order_unless_known_ones_deny_it(tmp_path):
    groups = "src", "panel", "col", "row"
    file = table(tmp_path / "v.csv", groups, "{}_{}", ",", np.arange(12))
    with pytest.warns(lz.LzoomWarning, match="are unknown"):
        assert read_vectors(file) == pytest.approx(VECTORS)
    with pytest.raises(lz.InputError, match="name them srcX"):
        read_vectors(table(file, groups, "{}_{}", ",", np.arange(12)[::-1]))


def test_an_array_in_astras_order():
    upwards = counts()[:, ::-1]
    plain, _ = imported(upwards, vectors=VECTORS, flat=AIR)
    astra, said = imported(upwards.swapaxes(0, 1), vectors=VECTORS, flat=AIR)
    assert "ASTRA's order" in said
    assert np.array_equal(astra[0].likelihood.data, plain[0].likelihood.data)
