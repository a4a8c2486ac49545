import numpy as np
import pytest

from lzoom_cli.io.text import read_list, read_table, read_toml
from lzoom_cli.model.errors import InputError, LzoomWarning


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "x.csv").write_bytes(text.encode(encoding))
    return tmp_path / "x.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0\n22.5\n-45\n",
        "Winkel (°)\r\n\r\n0\r\n22,5\r\n-45\r\n\r\n",
        "# 3 views\r0\r22.5\r-45",
        "0, 22.5, -45",
        "0,22.5,-45",
        "0;22,5;-45;;",
        "0 22,5 -45",
        "[0.0, 22.5, -45.0]",
        "Scan 12, 2024\nview,angle\n1,0\n2,22.5\n3,-45\n",
        '"angle"\n"0"\n"22,5"\n"-45"\n',
    ],
)
def test_angles_as_people_save_them(tmp_path, text, encoding):
    assert read_list(written(tmp_path, text, encoding), "angles").tolist() == [0, 22.5, -45]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,3\n4,5.25,6\n",
        "My scan\na;b;c\n\n1,5;2;3\n;;\n4;5,25;6\n",
        "1,5\t2\t3\n4\t5,25\t6\n",
        "  1.5   2 3\n 4 5.25   6",
        '"1,5",2,3\n4,"5,25",6\n',
        "sep=;\n1.5;2;3;\n4;5.25;6;\n",
        ",0,1,2\n0,1.5,2,3\n1,4,5.25,6\n",
        "0,1,2\n1.5,2,3\n4,5.25,6\n",
        "view,b0,b1,b2\n1,1.5,2,3\n2,4,5.25,6\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    assert read_table(written(tmp_path, text)).tolist() == [[1.5, 2, 3], [4, 5.25, 6]]


def test_remarks_in_another_code_page(tmp_path):
    path = written(tmp_path, "0,初め\n22.5,終わり\n", "cp932")
    assert read_list(path, "angles").tolist() == [0, 22.5]


def test_toml_pasted_from_a_page_or_left_empty(tmp_path):
    assert read_toml(written(tmp_path, "```toml\npitch =\xa00.2\n```\n")) == {"pitch": 0.2}
    with pytest.warns(LzoomWarning, match="sets nothing"):
        read_toml(written(tmp_path, ""))


def test_an_empty_cell_keeps_its_place(tmp_path):
    table = read_table(written(tmp_path, "#N/A,2.5,3\n,,6\n"))
    np.testing.assert_array_equal(table, [[np.nan, 2.5, 3], [np.nan, np.nan, 6]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("900;5,013\n14,610;3,642", "thousands"),
        ("view,angle\n0,about 5\n1,7.5\n2,9", "line 2"),
        ("0\n1\ntwo\n3", "line 3"),
        ("1 2 3\n4 5", "line 2"),
        ("7 2 3\n4 5 6", "not a list of angles"),
        ("1\nnan\n3", "1 not finite"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_list(written(tmp_path, text), "angles")


@pytest.mark.parametrize(
    "text",
    [
        "angle,remark\n0,start\n22.5,\n45,blurred, taken 2 times\n67.5,ok\n",
        "Winkel;Bemerkung\n0;Anfang\n22,5;2. Versuch\n45\n67,5;gut\n",
        '```csv\n0,"shutter\nstuck"\n22.5,ok\n45,ok\n67.5,ok\n```\n',
        "0 first view\n22.5\n45\n67.5\n",
        "0 first\n22.5 second\n45\n67.5\n",
        "0\n22,5 blurred\n45\n67,5\n",
        "4 views\n0\n22.5\n45\n67.5\n",
        "0\t# start\n22.5\n45 # 2nd try\n67.5 deg\n",
        "view,file,angle,note\n1,p1.tif,0,a\n2,p2.tif,22.5,b\n3,p3.tif,45,c\n4,p4.tif,67.5,d\n",
        "p_1.tif 0\np_2.tif 22.5\np_3.tif 45\np_4.tif 67.5\n",
    ],
)
def test_remarks_beside_the_angles_are_left_out(tmp_path, text):
    assert read_list(written(tmp_path, text), "angles").tolist() == [0, 22.5, 45, 67.5]


@pytest.mark.parametrize(
    "text",
    [
        "0,ok\n22.5,ok\n4S,ok\n67.5,ok\n",
        "view,angle\n0,\n1,\n2,\n",
        "0;0 gon\n1;25 gon\n2;50 gon\n",
        "0,ok\n22,5,ok\n45,ok\n",
    ],
)
def test_a_doubtful_angle_is_not_taken_for_a_remark(tmp_path, text):
    with pytest.raises(InputError, match=r"x\.csv"):
        read_list(written(tmp_path, text), "angles")
