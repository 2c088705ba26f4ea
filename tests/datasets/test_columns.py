"""Which columns of a table are read, and as which numbers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers.reading import read_source
from tests.helpers.samples import blobs

FRAME = pd.DataFrame(blobs(n=300, p=2), columns=["x", "y"])


@pytest.mark.parametrize("nothing", [np.nan, None])
def test_a_column_is_empty_only_if_all_of_it_is(nothing):
    late = [None] * 250 + ["word"] * 50
    assert read_source(FRAME.assign(none=nothing, late=late)).layout.columns == ("x", "y")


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
        assert_array_equal(read_source("t.parquet", columns=("v",)).data, y)
        assert read_source("t.parquet", exclude=("v",)).layout.columns == ("n",)
    cli("fit t.parquet --components 2")
    cli("predict model.json t.parquet --keep v --out labels.parquet")
    assert pq.read_table("labels.parquet")["v"].to_pylist() == sparks
    pd.DataFrame({"v": [*y[:250], None, y[0, :3]]}).to_parquet("t.parquet")
    assert "row 251" in refused("fit t.parquet --drop-missing")


def test_polars_categories_are_read():
    words = pa.array(["1.5", "2"], pa.string_view())
    grades = pa.DictionaryArray.from_arrays(pa.array([0, 1] * 150, pa.uint32()), words)
    assert_array_equal(read_source(pa.table({"x": FRAME.x, "grade": grades})).data[:2, 1], [1.5, 2])


@pytest.mark.parametrize("name", ["ID#", "Customer#", "member_id#"])
def test_a_hash_marks_an_identifier(name):
    assert read_source(FRAME.assign(**{name: 3 * np.arange(300)})).layout.columns == ("x", "y")


def test_a_counter_is_a_regressor_or_a_histograms_bins():
    frame = pd.DataFrame({"day": np.arange(1, 301), "x": FRAME.x, "y": FRAME.y})
    assert read_source(frame, target="y").layout.columns == ("day", "x", "y")
    assert read_source(frame).layout.columns == ("x", "y")
    assert read_source(frame[["day"]].assign(n=5), weights="n").layout.columns == ("day",)


@pytest.mark.parametrize("form", ["({})", "{}-", "$({})", "(${})", "({} €)", "{}- €", "( {} )"])
@pytest.mark.parametrize("mark", ".,")
def test_an_accountants_negatives(form, mark):
    cells = [form.format(f"1{mark}37"), f"2{mark}5"] * 9
    Path("t").write_text("a;b\n" + "".join(f"{cell};{k % 5}\n" for k, cell in enumerate(cells)))
    assert_allclose(read_source("t").data[:2, 0], [-1.37, 2.5])


@pytest.mark.parametrize("units", ["-,-", "--,---", "kg,-", "[-],[-]"])
def test_a_units_row_of_dashes(units):
    Path("t").write_text(f"x,y\n{units}\n" + FRAME.to_csv(index=False, header=False))
    assert_allclose(read_source("t").data, FRAME)
