"""Any table, in any format and any parts, reads back as the same matrix or is refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import emtool
from emtool import InputError
from emtool.datasets import cache
from tests.helpers.reading import read_source
from tests.helpers.samples import blobs

FRAME = pd.DataFrame(blobs(n=300, p=2), columns=["x", "y"])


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


@pytest.mark.slow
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
    assert_array_equal(read_source(WRITERS[kind](frame, rng), keep_missing=True).data, values)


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
    assert len(read_source("data").data) == 600
    for target, words in (("../gone", "link to nothing"), ("year=2025", "same folder")):
        Path("data/year=2027").symlink_to(target)
        with pytest.raises(InputError, match=words):
            read_source("data")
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
        read_source(given)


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
