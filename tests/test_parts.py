"""Any table, in any format and any parts, reads back as the same matrix or is refused."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import blobs

import emtool
from emtool import InputError
from emtool.datasets import cache
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.read import read_file

FRAME = pd.DataFrame(blobs(n=300, p=2), columns=["x", "y"])


def read(source, **options):
    return read_file(
        Path(source) if isinstance(source, str) else source, ReadOptions.among(options)
    )


def in_any_type(values, rng):
    """The values are quarters, which every one of these types holds exactly."""
    seen = values[~np.isnan(values)]
    kinds = [pa.float32(), pa.float64(), pa.string()]
    kinds += [pa.int16(), pa.int64()] * bool((seen % 1 == 0).all())
    cells = pa.array(values, from_pandas=True).cast(kinds[rng.integers(len(kinds))])
    if not len(seen) and rng.random() < 0.7:
        return pa.nulls(len(values))
    return cells.dictionary_encode() if cells.type == pa.string() and rng.random() < 0.5 else cells


def write_in_parts(frame, rng):
    ends = np.sort([0, *rng.choice([0, 1, 2, *rng.integers(len(frame), size=4)], 5), len(frame)])
    for k in range(len(ends) - 1):
        part = frame[ends[k] : ends[k + 1]]
        names = list(rng.permutation(list(frame))) if ends[k] else list(frame)
        (folder := Path(f"parts/batch={k * 3}")).mkdir(parents=True)
        table = pa.table({name: in_any_type(part[name].to_numpy(), rng) for name in names})
        pq.write_table(table, folder / "part.parquet", row_group_size=rng.integers(1, 400))
    return "parts"


WRITERS = {
    "csv": lambda frame, rng: frame.to_csv("t", index=False) or "t",
    "json": lambda frame, rng: frame.to_json("t", orient=rng.choice(["records", "columns"])) or "t",
    "npy": lambda frame, rng: np.save("t.npy", frame.astype(rng.choice(["f4", ">f8"]))) or "t.npy",
    "xlsx": lambda frame, rng: frame.to_excel("t.xlsx", index=False) or "t.xlsx",
    "parts": write_in_parts,
}


@pytest.mark.parametrize("threshold", [1 << 26, 300])
@pytest.mark.parametrize(
    ("kind", "seed"), [(kind, k) for kind in WRITERS for k in range(25 if kind == "parts" else 3)]
)
def test_any_table_reads_back(monkeypatch, kind, seed, threshold):
    monkeypatch.setattr(cache, "IN_MEMORY_BYTES", threshold)
    monkeypatch.setattr("emtool.datasets.arrow.CHUNK_CELLS", 500)
    rng = np.random.default_rng(seed)
    n, p = rng.integers(30, 700), rng.integers(2, 5)
    values = rng.integers(-4000, 4000, (n, p)) / rng.choice([1, 4], p)
    values[:, 1:][rng.random((n, p - 1)) < 0.05] = np.nan
    values[: rng.choice([0, n * 2 // 3]), -1] = np.nan
    frame = pd.DataFrame(values, columns=list("abcd")[:p])
    assert_array_equal(read(WRITERS[kind](frame, rng), keep_missing=True).data, values)


def test_the_cache_takes_no_chunk_that_it_would_garble(monkeypatch):
    monkeypatch.setattr(cache, "IN_MEMORY_BYTES", 10)
    with pytest.raises(TypeError):
        cache.collect([np.ones((4, 2), "f4"), np.ones((4, 2))], 2)


def partitions(*names):
    for name in names:
        Path(name).mkdir(parents=True)
        FRAME.to_parquet(f"{name}/part-0.parquet")


def test_linked_partitions_are_read_once_or_refused():
    partitions("data/year=2025", "elsewhere")
    Path("data/year=2026").symlink_to("../elsewhere")
    assert len(read("data").data) == 600
    for target, words in (("../gone", "link to nothing"), ("year=2025", "same folder")):
        Path("data/year=2027").symlink_to(target)
        with pytest.raises(InputError, match=words):
            read("data")
        Path("data/year=2027").unlink()


@pytest.mark.parametrize(
    ("marker", "words"),
    [
        ("_delta_log/0.json", "Delta"),
        (".hoodie/x", "Hudi"),
        ("metadata/v1.metadata.json", "Iceberg"),
    ],
)
@pytest.mark.parametrize("given", [".", "t", "t/data/year=1"])
def test_tables_with_a_log_are_refused(marker, words, given):
    partitions("t/data/year=1")
    Path("t", marker).parent.mkdir()
    Path("t", marker).touch()
    with pytest.raises(InputError, match=words):
        read(given)


@pytest.mark.parametrize(
    ("first", "second"), [(1, "007"), (np.float32(1), 123456789.0), (1, 0.5), (None, "text")]
)
def test_kept_cells_survive_parts_of_other_types(first, second):
    Path("data").mkdir()
    for k, value in enumerate((first, second)):
        FRAME.assign(key=value).to_parquet(f"data/{k}.parquet")
    assert emtool.fit(FRAME, 1).annotate("data", keep="key").key.iloc[-1] == second


def test_hives_default_partition_is_missing():
    partitions("data/place=007", "data/place=__HIVE_DEFAULT_PARTITION__", "data/place=a%20b")
    kept = emtool.fit(FRAME, 1).annotate("data", keep="place").place[::300]
    assert kept.fillna("missing").tolist() == ["007", "missing", "a b"]


@pytest.mark.parametrize("nothing", [np.nan, None])
def test_a_column_is_empty_only_if_all_of_it_is(nothing):
    late = [None] * 250 + ["word"] * 50
    assert read(FRAME.assign(none=nothing, late=late)).layout.columns == ("x", "y")


def test_lists_and_sparks_vectors_are_columns(cli, refused):
    y = blobs(p=4).astype("f4")
    y[1::2, 1:3] = 0
    sparks = [
        {"type": 0, "size": 4, "indices": [0, 3], "values": [row[0], row[3]]}
        if k % 2
        else {"type": 1, "size": None, "indices": None, "values": row}
        for k, row in enumerate(y.tolist())
    ]
    fixed = pa.FixedSizeListArray.from_arrays(y.ravel(), 4)
    for cells in (pa.array(list(y)), fixed, pa.array(sparks)):
        pq.write_table(pa.table({"v": cells, "n": y[:, 0]}), "t.parquet")
        assert_array_equal(read("t.parquet", columns=("v",)).data, y)
        assert read("t.parquet", exclude=("v",)).layout.columns == ("n",)
    cli("fit t.parquet --components 2")
    cli("predict model.json t.parquet --keep v --out labels.parquet")
    assert pq.read_table("labels.parquet")["v"].to_pylist() == sparks
    pd.DataFrame({"v": [*y[:250], None, y[0, :3]]}).to_parquet("t.parquet")
    assert "row 251" in refused("fit t.parquet --drop-missing")


def test_json_objects_of_columns_lose_no_rows():
    Path("t").write_text(json.dumps({"x": FRAME.x[:100].to_dict(), "y": FRAME.y.to_dict()}))
    assert_array_equal(read("t", keep_missing=True).data[:, 1], FRAME.y)
    FRAME.to_json("t", orient="index")
    assert read("t").data.shape == (300, 2)
    numbered = pd.DataFrame(FRAME.to_numpy(), [f"r{k}" for k in range(300)]).to_json()
    for text in (numbered, json.dumps({"x": [1, 2, 3], "y": [4, 5]})):
        Path("t").write_text(text)
        with pytest.raises(InputError):
            read("t")


@pytest.mark.parametrize("above", ["```json", "// exported", "# exported"])
def test_json_below_other_text_is_not_read_as_a_column_of_words(above):
    Path("t").write_text(f"{above}\n{FRAME.to_json(orient='records')}\n")
    with pytest.raises(InputError, match="line 1 is not valid JSON"):
        read("t")


def test_true_floats_keep_their_value_beside_decimal_commas():
    rows = [{"a": [1.234, "n/a"][k % 2], "b": f"{k % 7},5", "c": "\ud83d"} for k in range(30)]
    Path("t").write_text(json.dumps(rows))
    assert_array_equal(read("t", drop_missing=True).data[:2], [[1.234, 0.5], [1.234, 2.5]])
    with pytest.raises(InputError, match="mixes true numbers"):
        read(pd.DataFrame({"a": [1.234, "2,5"] * 9}))


def test_polars_categories_are_read():
    words = pa.array(["1.5", "2"], pa.string_view())
    grades = pa.DictionaryArray.from_arrays(pa.array([0, 1] * 150, pa.uint32()), words)
    assert_array_equal(read(pa.table({"x": FRAME.x, "grade": grades})).data[:2, 1], [1.5, 2])


def workbook():
    book = openpyxl.Workbook()
    for row in [list(FRAME), *FRAME.to_numpy().tolist()]:
        book.active.append(row)
    return book


@pytest.mark.parametrize("cells", [["A5", "B5"], ["B301"], ["A302"]])
def test_a_sheets_error_cells_are_errors_as_in_its_csv(cells):
    book = workbook()
    for cell in cells:
        book.active[cell] = "#DIV/0!"
    book.save("t.xlsx")
    with pytest.raises(InputError, match=f"line {cells[0][1:]}.*#DIV/0!"):
        read("t.xlsx", drop_missing=True)


def test_hidden_sheets_come_last_and_a_panic_is_one_line():
    book = workbook()
    hidden = book.create_sheet("Lookup", 0)
    for row in [["low", "high"], *([1.5 * k, k * k] for k in range(30))]:
        hidden.append(row)
    hidden.sheet_state, book.active = "hidden", 1
    book.save("t.xlsx")
    assert read("t.xlsx").layout.columns == ("x", "y")
    book["Sheet"]["C2"] = -1e18
    book["Sheet"]["C2"].number_format = "[h]:mm"
    book.save("t.xlsx")
    with pytest.raises(InputError, match="out of range"):
        read("t.xlsx", columns=("x", "y"))


@pytest.mark.parametrize("name", ["ID#", "Customer#", "member_id#"])
def test_a_hash_marks_an_identifier(name):
    assert read(FRAME.assign(**{name: 3 * np.arange(300)})).layout.columns == ("x", "y")


def test_a_counter_is_a_regressor_or_a_histograms_bins():
    frame = pd.DataFrame({"day": np.arange(1, 301), "x": FRAME.x, "y": FRAME.y})
    assert read(frame, target="y").layout.columns == ("day", "x", "y")
    assert read(frame).layout.columns == ("x", "y")
    assert read(frame[["day"]].assign(n=5), weights="n").layout.columns == ("day",)


@pytest.mark.parametrize("form", ["({})", "{}-", "$({})", "(${})", "({} €)", "{}- €", "( {} )"])
@pytest.mark.parametrize("mark", ".,")
def test_an_accountants_negatives(form, mark):
    cells = [form.format(f"1{mark}37"), f"2{mark}5"] * 9
    Path("t").write_text("a;b\n" + "".join(f"{cell};{k % 5}\n" for k, cell in enumerate(cells)))
    assert_allclose(read("t").data[:2, 0], [-1.37, 2.5])


@pytest.mark.parametrize("units", ["-,-", "--,---", "kg,-", "[-],[-]"])
def test_a_units_row_of_dashes(units):
    Path("t").write_text(f"x,y\n{units}\n" + FRAME.to_csv(index=False, header=False))
    assert_allclose(read("t").data, FRAME)
