"""Files as instruments, spreadsheets and data frames write them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from emtool import InputError
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.read import read_file
from tests.helpers.reading import read_content
from tests.helpers.samples import blobs

FRAME = pd.DataFrame((blobs(n=30, p=2) * [1, 900]).round(2), columns=["len", "wgt"])
CLEAN, BARE = FRAME.to_csv(index=False), FRAME.to_csv(index=False, header=False, sep=" ")
CODES = np.random.default_rng(0).permutation(30) * 7919 + 100_000

SAME_TABLE = {
    "header and units in comments": "#len wgt\n#cm  g\n" + BARE,
    "savetxt's header and footer": f"# len wgt\n{BARE}# end of run\n",
    "comments among the rows": CLEAN.replace("\n", "\n# a note, of sorts\n", 4),
    "a block of comments": "# Log\n#\n# two channels\n\n" + CLEAN,
    "units": CLEAN.replace("\n", "\ncm,g\n", 1),
    "units in brackets": CLEAN.replace("\n", "\n[m/s],(furlongs)\n", 1),
    "a doubled tab": CLEAN.replace(",", "\t").replace("\t", "\t\t", 5).replace("\t\t", "\t", 4),
    "currency and percent": FRAME.assign(
        len=FRAME.len.map("{}%".format), wgt=FRAME.wgt.map("${:,.2f}".format)
    ).to_csv(index=False),
    "a very long text": FRAME.assign(doc=["x" * 200_000, *"y" * 29]).to_csv(index=False),
    **{
        name: FRAME.assign(**{name: CODES}).to_csv(index=False)
        for name in ("CUSTOMERID", "customer_no", "Order Number", "userid")
    },
    "JSON records": FRAME.assign(name="x").to_json(orient="records", indent=1),
    "JSON lines": FRAME.to_json(orient="records", lines=True),
}


def assert_same(dataset):
    assert dataset.layout.columns == ("len", "wgt")
    assert_array_equal(dataset.data, FRAME)


@pytest.mark.parametrize("name", SAME_TABLE)
def test_text_gives_the_same_table(name):
    assert_same(read_content(SAME_TABLE[name]))


@pytest.mark.parametrize("comment", ["# Seed 42\n", "# instrument log, 2 channels\n"])
def test_a_remark_is_not_a_header(comment):
    dataset = read_content(comment + BARE)
    assert not dataset.layout.named and len(dataset.data) == 30


@pytest.mark.parametrize("label", ["Sum", "AVERAGE", "Grand total:"])
def test_a_summary_row_is_caught(label):
    with pytest.raises(InputError, match="line 32"):
        read_content(FRAME.assign(item="x").to_csv(index=False) + f"1.5,2.5,{label}\n")


def test_choosing_columns():
    text = 'a,"Length, cm",b,c\n1,2,3,4\n5,6,7,9\n'
    for options, expected in [
        ({"columns": ("Length", "cm")}, ["Length, cm"]),
        ({"columns": ("a..b",), "exclude": ("1",)}, ["a", "b"]),
        ({"columns": ("2-3",)}, ["b", "c"]),
        ({"exclude": ("b..c",)}, ["a", "Length, cm"]),
    ]:
        assert list(read_content(text, **options).layout.columns) == expected


@pytest.mark.parametrize("token", ["-999", "MM"])
def test_advice_on_a_placeholder_works_and_the_model_remembers_it(cli, token):
    frame = FRAME.astype(object)
    frame.iloc[[3, 9, 20], 0] = token
    frame.to_csv("y.csv", index=False)
    told = cli("fit y.csv --components 1", status=2 * (token == "MM")).err
    assert "--na-values" in told and token in told
    cli(f"fit y.csv --components 1 --na-values={token} --drop-missing")
    assert json.loads(Path("model.json").read_text())["rows"] == 27
    cli("predict model.json y.csv --drop-missing")
    assert pd.read_csv("labels.csv").label.isna().sum() == 3


def test_a_folder_of_parquet_parts():
    Path("parts").mkdir()
    for k in range(15):
        FRAME[2 * k : 2 * k + 2].to_parquet(f"parts/part.{k}.parquet", index=False)
    for name in ("_SUCCESS", ".part.0.parquet.crc", "_metadata"):
        Path("parts", name).write_text("")
    assert_same(read_file(Path("parts"), ReadOptions()))


def test_parquet_text_and_checksums():
    pd.DataFrame({"a": ["1,126", "2,640"]}).to_parquet("t.parquet")
    assert read_file(Path("t.parquet"), ReadOptions(decimal=",")).data[0] == 1.126
    plain = {"compression": "none", "use_dictionary": False, "write_page_checksum": True}
    pq.write_table(pa.table(FRAME), "t.parquet", **plain)
    raw = bytearray(Path("t.parquet").read_bytes())
    raw[raw.index(FRAME.len[5:7].to_numpy().tobytes()) + 6] ^= 1
    with pytest.raises(InputError, match="damaged"):
        read_content(bytes(raw), "t.parquet")


def test_a_workbook():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"About": ["a survey"]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        (FRAME * 2).to_excel(book, sheet_name="Twice")
    assert_same(read_file(Path("book.xlsx"), ReadOptions()))
    assert_array_equal(read_file(Path("book.xlsx"), ReadOptions(sheet="Twice")).data, FRAME * 2)
    with pytest.raises(InputError, match="Twice"):
        read_file(Path("book.xlsx"), ReadOptions(sheet="Other"))


def test_data_in_memory_reads_as_a_file_does():
    gapped = FRAME.mask(FRAME.index.to_series() == 3, axis=0)
    hidden = np.ma.masked_array(gapped.fillna(1e9), gapped.isna())
    arrow = gapped.convert_dtypes(dtype_backend="pyarrow")
    for source in (hidden, gapped.astype("Float64"), arrow, gapped.assign(name="x")):
        assert_array_equal(read_file(source, ReadOptions(drop_missing=True)).data, FRAME.drop(3))
