"""Files as people save them give the numbers of a clean one, or a message."""

import gzip
import resource
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA

import emtool
from emtool import InputError
from emtool.datasets import cache, delimited
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.read import read_file
from emtool.datasets.rows import WeightedData
from emtool.datasets.transform import Transform
from tests.helpers.reading import read_content
from tests.helpers.samples import blobs

FRAME = pd.DataFrame(blobs(n=40) * [1, 1000, 1e-7], columns=["größe", "b", "c"])
CLEAN = FRAME.to_csv(index=False)


SAME_TABLE = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
    },
    "gzipped": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "spaces and decimal commas": FRAME.to_csv(index=False, sep=" ", decimal=","),
    "runs of spaces": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n", 3) + ",,",
    "title": "Survey, 2024\n\n" + CLEAN,
    "title from a spreadsheet": "Survey,,\n,,\n" + CLEAN,
    "comments": "# made by hand\n# a, b, c\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "pandas index": FRAME.to_csv(),
    "shuffled pandas index": FRAME.set_axis(np.arange(40)[::-1] * 3).to_csv(),
    "R row names": FRAME.to_csv(index_label=False, sep=" "),
    "text and identifiers": FRAME.assign(
        note='a "b",\nc', user_id=7, day="1.2.2024", blank=""
    ).to_csv(index=False),
    "identifiers as floats": FRAME.assign(id=np.arange(40.0) * 2).to_csv(index=False),
    "unicode minus": CLEAN.replace(",-", ",−"),
    "savetxt": "# " + CLEAN.replace(",", " "),
}


def with_cell(row, column, value):
    frame = FRAME.astype(object)
    frame.iloc[row, column] = value
    return frame


def test_delimiter_is_advised_only_where_it_helps(cli, refused):
    Path("text.csv").write_text("name,mail\n" + "".join(f"p{k},m{k}@x\n" for k in range(99)))
    assert "--delimiter" not in refused("fit text.csv")
    Path("odd.csv").write_text("a:b\n" + "".join(f"{k * 0.37:.2f}:{k % 7}\n" for k in range(99)))
    assert "--delimiter :" in refused("fit odd.csv")

    assert emtool.fit("odd.csv", 1, delimiter=":").columns == ["a", "b"]


@pytest.mark.parametrize("piece", [1 << 22, 700])
@pytest.mark.parametrize("name", SAME_TABLE)
def test_variants_give_the_same_numbers(name, piece, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE_CHARACTERS", piece)
    dataset = read_content(SAME_TABLE[name])
    assert_array_equal(dataset.data, FRAME)
    assert dataset.layout.columns == tuple(FRAME.columns)


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(index=False, header=False),
        FRAME.to_csv(header=False),
        "A title\n" + FRAME.to_csv(index=False, header=False),
        pd.DataFrame(FRAME.to_numpy()).to_csv(index=False),
        pd.DataFrame(FRAME.to_numpy()).to_csv(),
    ],
)
def test_no_header_or_a_numbered_one(text):
    assert_array_equal(read_content(text).data, FRAME)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1.5\n2.5\n", [[1.5], [2.5]]),
        ("1.5\n2.5", [[1.5], [2.5]]),
        ("Heights\n\nx\n1.5\n2.5\n", [[1.5], [2.5]]),
        ("a,b\n1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("a;b\n1.234,5;2\n3,25;1 000\n", [[1234.5, 2], [3.25, 1000]]),
        ('a,b\n"1,234.5",True\n3,False\n', [[1234.5, 1], [3, 0]]),
    ],
)
def test_small_tables(text, expected):
    assert_array_equal(read_content(text).data, expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            with_cell(30, 1, "oops").to_csv(index=False),
            "line 32, column 'b': 'oops' is not a number",
        ),
        ("Title\n\n" + with_cell(0, 1, "1.2.3").to_csv(index=False), "line 4, column 'b'"),
        (with_cell(30, 2, "").to_csv(index=False), "line 32, column 'c'.*--drop-missing"),
        (with_cell(0, 0, "NA").to_csv(index=False), "line 2, column 'größe'.*--drop-missing"),
        (with_cell(5, 0, "inf").to_csv(index=False), "line 7.*infinite"),
        (with_cell(0, 1, "oops").to_csv(index=False, header=False), "line 1.*--header"),
        (CLEAN + "1,2\n", "line 42 has 2 cell"),
        ("a,b\nNA,NA\n1,2\n3,4\n", "line 2.*--drop-missing"),
        ("a,b\n1\n1,2\n3,4\n", "line 2 has 1 cell"),
        ("x\noops\n1.5\n2.5\n3.5\n", "line 2"),
        ('x\n1.5\n""\n2.5\n', "line 3.*--drop-missing"),
        ("a,b\n1,$2.50\n2,$3.50\n3,€4.50\n", "line 4, column 'b'"),
        ("a,b\n1,0.25\n2,0.5\n3,75%\n", "line 4, column 'b'"),
        ("a,b\n1,<0.5\n2,3.5\n", "line 2, column 'b'"),
        ("a;b\n1,234;2\n3,456;4\n", "--decimal"),
        ("x\n1,5\n2,25\n3,5\n", "decimal comma"),
        ("1,5\n2,05\n3,5\n", "decimal comma"),
        ("2019,2020\n1.5,2.5\n1.25,2.75\n3.5,4.5\n", "--header"),
        ("a,a\n1,2\n3,4\n", "more than one column named 'a'"),
        ("a,b\n1,x\n2,y\n3,z\n4,5\n", "mixes numbers"),
        ("a,b\n" + "".join(f"x{k},y{k}\n" for k in range(9)), "no numeric column"),
        ("k,b\nx,1.5\ny,2.5\nTotal,4\n", "line 4.*summary"),
        ("a,b\n", "no rows"),
        ("", "is empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-30], "damaged"),
        (b"PK\x03\x04", "workbook"),
        (b"\x80\x04\x95\x00\x00\x01" + bytes(range(256)), "not a text table"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_faults_and_ambiguities_get_a_message(text, words, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE_CHARACTERS", 700)
    with pytest.raises(InputError, match=words):
        read_content(text)


def test_options_settle_ambiguities():
    assert read_content("a;b\n1,234;2\n", decimal=",").data.tolist() == [[1.234, 2]]
    assert read_content("x\n1,5\n2,25\n", delimiter=";").data.tolist() == [[1.5], [2.25]]
    years = "2019,2020\n1.5,2.5\n1.25,2.75\n3.5,4.5\n"
    assert [len(read_content(years, header=choice).data) for choice in (True, False)] == [3, 4]
    assert read_content("u,v\na,b\n1,2\n", skip_lines=1).layout.columns == ("a", "b")
    russian = "вес,b\n1,2\n".encode("cp1251")
    assert read_content(russian, encoding="cp1251").layout.columns == ("вес", "b")
    assert_array_equal(read_content(CLEAN, columns=("c", "0")).data, FRAME[["c", "größe"]])
    dataset = read_content(with_cell(3, 1, "").to_csv(), drop_missing=True)
    assert_array_equal(dataset.data, FRAME.drop(3))
    assert dataset.dropped.tolist() == [3]


def test_columns_are_reported(cli):
    FRAME.assign(city="Oslo").to_csv("data.csv")
    notes = cli("fit data.csv --components 1").err
    assert "größe, b, c" in notes and "Left out: (unnamed) (identifier), city (text)" in notes


def test_parquet():
    FRAME.assign(city="Oslo", day=pd.Timestamp(0)).set_axis(np.arange(40) ** 2).to_parquet(
        "a.parquet"
    )
    assert_array_equal(read_file(Path("a.parquet"), ReadOptions()).data, FRAME)
    with_cell(30, 1, "oops").astype(str).to_parquet("b.parquet")
    with pytest.raises(InputError, match=r"row 30 .*column 'b': 'oops'"):
        read_file(Path("b.parquet"), ReadOptions())
    with pytest.raises(InputError, match="damaged Parquet"):
        read_content(Path("a.parquet").read_bytes()[:500], "c.parquet")


def test_idx():
    pixels = np.arange(24, dtype=np.uint8).reshape(4, 6)
    raw = struct.pack(">4I", 0x803, 4, 2, 3) + pixels.tobytes()
    assert_array_equal(read_content(gzip.compress(raw, mtime=0), "images").data, pixels)
    with pytest.raises(InputError, match="shorter"):
        read_content(raw[:-1], "images")


@pytest.mark.parametrize("dtype", ["f4", "f8", ">f8", "f2", "i8", "u1", "?"])
@pytest.mark.parametrize("order", "CF")
def test_npy(dtype, order):
    array = np.asarray(np.abs(blobs(n=9)).astype(dtype), order=order)
    np.save("a.npy", array)
    data = read_file(Path("a.npy"), ReadOptions()).data
    assert_array_equal(data, array)
    assert isinstance(data.base, np.memmap) == (order == "C" and dtype in ("f4", "f8"))


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.array([[1, 2], [3, np.nan]]), r"row 1 .*column 1 .*NaN"),
        (np.array([{}, 1], dtype=object), "never loaded"),
        (np.zeros((2, 2, 2)), "reshape"),
        (np.array(["a"]), "real numbers"),
        (np.zeros((0, 2)), "no rows"),
    ],
)
def test_bad_npy(array, words):
    np.save("a.npy", array)
    with pytest.raises(InputError, match=words):
        read_file(Path("a.npy"), ReadOptions())


def test_large_tables_go_to_a_mapped_cache_and_a_full_disk_leaves_nothing(monkeypatch):
    monkeypatch.setattr(cache, "IN_MEMORY_BYTES", 300)
    monkeypatch.setattr(delimited, "PIECE_CHARACTERS", 700)
    data = read_content(CLEAN).data
    assert_array_equal(data, FRAME)
    assert not data.flags.writeable
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(InputError, match=r"cannot write the data's cache.*EMTOOL_CACHE_DIR"):
            read_file(Path("data.csv"), ReadOptions())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(Path("cache").iterdir())


def test_chunked_transform_equals_scikit_learn(monkeypatch):
    monkeypatch.setattr("emtool.support.arrays.CHUNK_CELLS", 50)
    y = blobs(p=5) * [1, 10, 100, 1, 1]
    expected = PCA(3, svd_solver="full").fit_transform(y / y.std(axis=0, ddof=1))
    assert_allclose(Transform.learn(WeightedData(y), y.shape[1], True, 3)(y), expected, atol=1e-10)
