"""Text files as people save them."""

import gzip
import importlib.util
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

import icejax as ice

CLEAN = "left,right,count\n0,1.5,4\n1.5,,1204\n"
ROWS = [[0, 1.5, 4], [1.5, inf, 1204]]


@pytest.fixture
def read(tmp_path):
    def read(content, **keywords):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ice.read(path, **keywords)

    return read


def rows(data):
    return np.column_stack([data.left, data.right, data.weights])


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", ", ", " ; ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n", "\n \n")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.strip(),
        "sep=:\n" + CLEAN.replace(",", ":"),
        "Seals, 2024; all sites\n\nStart,2020\nEnd,2021\n" + CLEAN,
        "# made by a script\n# " + CLEAN,
        "Ends,,Size\n" + CLEAN,
        "Prüfung;;\r\n;;\r\nvon;bis;Anzahl\r\n0;1,5;4\r\n1,5;;1.204\r\n".encode("cp1252"),
        'left,right,count\n0,"1,5",4\n"1,5",,1204\n',
        'left,right,count\n"0", "1.5" ,"4"\n"1.5","","1,204"\n',
        '"","L","R","n"\n"1",0,1.5,4\n"2",1.5,Inf,1204\n',
        '"L" "R" "n"\n"a b" 0 1.5 4\n"c" 1.5 NA 1204\n',
        "left\tright\tn\n1\t0\t1.5\t4\n2\t1.5\tNA\t1204\n",
        "  left  right     n\n     0    1.5     4\n   1.5    Inf  1204\n",
        "| left | right | n |\n|---|---|---|\n| 0 | 1.5 | 4 |\n| 1.5 | | 1204 |\n",
        'note,left,right,n\n5" pipe,0,1.5,4\n"a, ""b""\nc",1.5,,1204\n',
        "note,left,right,n\n" + "long " * 50 + ",0,1.5" + "0" * 80 + ",4\n,1.5,,1204\n",
        "left,right,n\n0 kg,1.5 kg,4\n1.5 kg,,1 204\n",
        "left,right,n\n0.0e0,15E-1,+4\n\uff11.\uff15,,1204.0\n",
    ],
    ids=lambda content: ascii(content[:40]),
)
def test_same_table_saved_differently(read, content):
    assert_array_equal(rows(read(content)), ROWS)


@pytest.mark.parametrize(
    "names",
    [
        "LEFT,Right,Weight",
        "lower,upper,n",
        "l,u,freq",
        "Start,End,N",
        "Lower bound,Upper bound,counts",
        "left (days),right (days),weights",
        "age_min,age_max,frequency",
    ],
)
def test_usual_names(read, names):
    assert_array_equal(rows(read(CLEAN.replace("left,right,count", names))), ROWS)


def test_named_columns(read):
    text = "First seen,Last seen,weight,2020\n1,2,70,3\n"
    ends = {"left": "first_seen", "right": "Last seen"}
    assert_array_equal(rows(read(text, **ends, weights="2020")), [[1, 2, 3]])
    assert_array_equal(rows(read(text, **ends, weights=False)), [[1, 2, 1]])
    assert_array_equal(rows(read("start,end,left,right\n0,9,1,2\n")), [[1, 2, 1]])


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Größe"), ("cp1251", "возраст"), ("mac_roman", "âge")]
)
def test_code_pages(read, encoding, name):
    content = f"{name},n\n0\u20135,1\n".encode(encoding)
    assert_array_equal(rows(read(content, interval=name)), [[0, 5, 1]])
    assert_array_equal(rows(read(content)), [[0, 5, 1]])


@pytest.mark.parametrize(
    "blank", ["", "NA", "n/a", "NaN", "#N/A", "NULL", "None", ".", "-", "\u2013", "<NA>", "\\N"]
)
def test_missing_ends(read, blank):
    assert_array_equal(rows(read(f"l,r\n{blank},1\n2,{blank}\n")), [[nan, 1, 1], [2, inf, 1]])


@pytest.mark.parametrize("word", ["Inf", "inf", "INFINITY", "∞", "1.#INF"])
def test_infinite_ends(read, word):
    assert_array_equal(rows(read(f"l,r\n-{word},1\n2,+{word}\n")), [[-inf, 1, 1], [2, inf, 1]])


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        ("l,r\n1.234,2.345\n", {}, [1.234, 2.345, 1]),
        ('l,r\n"1,234","2,345"\n', {}, [1234, 2345, 1]),
        ("l\tr\n1.234\t2.345\n", {}, [1.234, 2.345, 1]),
        ("l;r\n0,5;2,345\n", {}, [0.5, 2.345, 1]),
        ("l;r\n0,5;2.345\n", {}, [0.5, 2345, 1]),
        ("l;r\n0;10.000\n", {}, [0, 10_000, 1]),
        ("l;r;n\n0;1;1,204\n", {}, [0, 1, 1204]),
        ("l;r\n1,234;2,345\n", {"decimal": ","}, [1.234, 2.345, 1]),
        ("l;r\n1,234;2,345\n", {"decimal": "."}, [1234, 2345, 1]),
        ("bin;n\n(1.234,2.345];0,5\n", {}, [1.234, 2.345, 0.5]),
        ("value\n1,5\n", {"interval": "value"}, [1.5, 1.5, 1]),
        ("bin,n\n(0,5],3\n", {}, [0, 5, 3]),
        ("Lohn;n\n1.000 - 2.000 €;3\n", {}, [1000, 2000, 3]),
        ("Readings\n\nvalue\n<1.5\n", {}, [nan, 1.5, 1]),
        ("Age\nAge,n\n1-2,3\n", {"interval": "age"}, [1, 2, 3]),
    ],
)
@pytest.mark.filterwarnings("ignore:the weights are not whole")
def test_decimal_marks_and_lone_columns(read, text, keywords, expected):
    assert_array_equal(rows(read(text, **keywords)), [expected])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "Total,,1208\n", "line 4 .* total"),
        (CLEAN + ",,1208\n", "line 4 .* total"),
        (CLEAN.replace("\n0,", "\nAll,,1208\n0,"), "line 2 .* total"),
        ("id,l,r,n\na,0,1.5,4\nb,1.5,,1204\nSum,1.5,1.5,1208\n", "line 4 .* total"),
        ("id,l,r,n\na,0,1.5,4\nb,,,\nc,1.5,,1204\n", "line 3 .* without an interval"),
        (CLEAN + "\nSource: a survey\n", "line 5 .* note"),
        (CLEAN.replace("\n0,", "\n(days),(days),\n0,"), "line 2 .* units"),
        (CLEAN.replace("\n0,", "\n-,-,-\n0,"), "line 2 .* units"),
        (CLEAN.replace("\n0,", "\n# 7,8,9\n0,"), "line 2 .* comment"),
        (CLEAN.replace("4\n1", "4\nleft,right,count\n1"), "line 3 .* names again"),
        ("id,l,r,n\n-,,,\na,0,1.5,4\nb,1.5,,1204\n", "line 2 .* units"),
        ("7,8,9\n" + CLEAN, "line 1 is above"),
        ("n,left,right\n4,0,1.5\n1204,1.5\n", "line 3 ends before the column 'right'"),
    ],
)
def test_no_row_is_left_out_or_filled_in_without_a_word(read, text, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert_array_equal(rows(read(text)), ROWS)
    assert caught[0].filename == __file__


def test_total_may_be_a_group(read):
    assert len(read("surgery,l,r\ntotal,0,1\npartial,1,3\ntotal,2,3\n")) == 3
    assert len(read("l,r,surgery\n0,1,total\n1,3,partial\n2,3,total\n")) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("l,r,deaths\n0,1,5\n1,2,6\n2,3,7\n", "'deaths' may hold their counts"),
        ("bin,freq\n0-5,40%\n5-10,60%\n", "line 2 .*n="),
        ("l,r\n1,2\n3,9999\n", "line 3 .*code for an open end"),
        ('value\n1\n""\n2\n', "line 3 is blank"),
        ("id,l,r\n1,1,2\n2,,\n", "line 3 has neither end"),
    ],
)
def test_doubts(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        ("", {}, "empty"),
        ("left,right\n", {}, "no data"),
        ("1,2\n3,4\n", {}, "line 1 .*no column names"),
        ("1\n2\n", {}, "line 1 .*no column names"),
        ("Title\na,b\n1,2\n", {}, "columns 'a', 'b'; pass left= and right="),
        (CLEAN, {"left": "x"}, "no column 'x'; pass one of 'left', 'right', 'count' as left="),
        ("lower,upper,start,end\n1,2,3,4\n", {}, "could be .*pass left="),
        ("l,r,n,weight\n1,2,3,4\n", {}, "pass one as weights="),
        ("a,a,b\n1,2,3\n", {"left": "a", "right": "b"}, "2 columns are called 'a'"),
        ("age,deaths\n0-4,1\n5-9,2\n10+,3\n", {}, "'deaths' may hold their counts"),
        ('T\n\nx,l,r\n"a\nb",1,2\n\nc,5,3\n', {}, "table.csv: line 7 has its left end 5 above"),
        ("l,r\n1,2\n3,soon\n", {}, "line 3 has 'soon' in 'r'"),
        ("l,r\n1,#DIV/0!\n", {}, "line 2 has '#DIV/0!'"),
        ("l,r\n(5),2\n", {}, "line 2 .*negative"),
        ("l,r\n<5,7\n", {}, "line 2 .*interval="),
        ("l,r\n1 day,2 weeks\n", {}, "line 2 .*mixes days and weeks"),
        ("l,r,n\n1,2,\n", {}, "line 2 has nothing in 'n'"),
        ("bin,n\n1-2,3\nunknown,4\n", {}, "line 3 has 'unknown'"),
        ("value\nND\n1\n2\n", {}, "line 2 has 'ND'"),
        ("value\n1\n2\nND\n3\n4\nND\n", {}, "line 4 has 'ND'"),
        ("bin,n\n1-2,3\n2-3,1,204\n", {}, "line 3 has 3 fields"),
        ("l,r,note\n1,2,\n3,4,\n1,5,6,\n", {}, "line 4 has 4 fields"),
        ("a l r\n1 2 3\n1 2\n", {}, "line 3 .*write NA"),
        ("value\n1,5\n2,5\n", {}, "line 2 .*interval="),
        ("l,r\n1,5,2\n2,5,3\n", {}, "line 2 has 3 fields"),
        ("l;r\n1,234;2,345\n", {}, "line 2 .*1234 or 1.234; pass decimal="),
        ("l;r\n1,5;3\n2.5;3\n", {}, "line 3 .*decimal mark differs"),
        ("l;r\n1,5;3\n", {"decimal": "."}, "line 2 .*decimal='.'"),
        (CLEAN, {"sheet": "a"}, "no sheets"),
        (b"\xd0\xcf\x11\xe0", {}, "old .xls"),
        (bytes(range(256)), {}, "not a text file"),
        (b"\x1f\x8b\x08", {}, "damaged"),
    ],
)
def test_refusals_name_the_line_and_the_remedy(read, content, keywords, message):
    with pytest.raises(ice.DataError, match=message):
        read(content, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [{"decimal": ";"}, {"dayfirst": "no"}, {"truncation": "a"}, {"left": "a", "interval": "b"}],
)
def test_bad_keywords(read, keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        read(CLEAN, **keywords)


def test_keywords_of_intervals(read):
    data = read("start,l,r\n1,2,3\n,4,5\n", truncation=("start", 10), n=50, closed="both")
    assert_array_equal(data.truncation, [[1, -inf], [10, 10]])
    assert (data.n, data.closed) == (50, "both")


def test_long_file(read):
    left = np.random.default_rng(0).gamma(2, size=20_000).tolist()
    text = "l,r\n" + "".join(f"{value},NA\n" for value in left)
    with pytest.warns(UserWarning, match="line 20002 .* total"):
        assert_array_equal(read(text + "Total,\n").left, left)
    with pytest.raises(ice.DataError, match="line 20002 has 'x'"):
        read(text + "1,x\n")


def test_text_needs_only_numpy(tmp_path):
    (tmp_path / "table.csv").write_text(CLEAN)
    code = (
        "import sys, icejax; icejax.read(sys.argv[1]); "
        "assert not {'jax', 'pandas', 'openpyxl', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "table.csv"], check=True)


def test_diabetes_data_of_lifelines():
    package = Path(importlib.util.find_spec("lifelines").origin).parent
    assert len(ice.read(package / "datasets" / "interval_diabetes.csv")) == 731


def test_example_files(shared):
    for name, expected in json.loads((shared / "files" / "expected.json").read_text()).items():
        if "error" in expected:
            with pytest.raises(ice.DataError, match="line 3"):
                ice.read(shared / "files" / name)
            continue
        with warnings.catch_warnings(record=True, action="always") as caught:
            data = ice.read(shared / "files" / name, **expected.get("columns", {}))
        assert len(caught) == ("total" in expected.get("note", "")), name
        for column in {"left", "right", "weights"} & set(expected):
            assert_array_equal(getattr(data, column), np.array(expected[column], float), name)
