"""A batch's table, as spreadsheets save it."""

import csv

import numpy as np
import pytest

from lzoom_cli.io.worklist import read_worklist
from lzoom_cli.model.errors import InputError

PLAIN = "name,scan,x\nMüller 1,a.h5,-10.5\nb,b.h5,1200\n"


def read(tmp_path, text, encoding="utf-8"):
    (file := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return [(r.cells["name"], r.cells["scan"], float(r.numeral("x"))) for r in read_worklist(file)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace(",", "\t"), "utf-16"),
        (PLAIN.replace("x\n", "x\n,,(mm)\n"), "utf-8"),
        ("sep=;\n" + PLAIN.replace(",", ";").replace("-10.5", "-10,5"), "cp1252"),
        ('Nodules, "final\n\n' + PLAIN + ",,\n# checked\n", "utf-8"),
        ('Name , Scan , X (mm),\n"Müller 1" , a.h5 , −10.5 mm,\nb,b.h5,"1,200.0",\n', "utf-8"),  # noqa: RUF001
        (',name,scan,x\n0,Müller 1,a.h5,"-10,5"\n,name,scan,x\n1,b,b.h5,1.2E+03', "utf-8"),
    ],
)
def test_spellings_of_one_table(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [("Müller 1", "a.h5", -10.5), ("b", "b.h5", 1200)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,file,x\na,a.h5,1", "no column named scan"),
        ("name,scan,x\n\n", "no rows"),
        ("name,scan,x,X\na,a.h5,1,2", "two columns named x"),
        ('name,scan,x\n"a,a.h5,1\nb,b.h5,2', "line 2 .* quotation marks"),
        ('name,scan,x\na,a.h5,"1,200"', "decimals or thousands"),
        ("name;scan;x\na;a.h5;1.200\nb;b.h5;2,5", "decimals or thousands"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("separator", ",;\t")
def test_any_text_comes_back(tmp_path, separator):
    rng, letters = np.random.default_rng(0), list("ab ,;\t\"'=<é|")
    names = ["x" + "".join(rng.choice(letters, 6)) + "y" for _ in range(200)]
    with (file := tmp_path / "t.csv").open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream, delimiter=separator).writerows(
            [("name", "scan"), *zip(names, names, strict=True)]
        )
    assert [line.cells["name"] for line in read_worklist(file)] == names
