"""Tables in JSON."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from emtool import InputError
from tests.helpers.reading import read_source
from tests.helpers.samples import blobs

FRAME = pd.DataFrame(blobs(n=300, p=2), columns=["x", "y"])


def test_json_objects_of_columns_lose_no_rows():
    Path("t").write_text(json.dumps({"x": FRAME.x[:100].to_dict(), "y": FRAME.y.to_dict()}))
    assert_array_equal(read_source("t", keep_missing=True).data[:, 1], FRAME.y)
    FRAME.to_json("t", orient="index")
    assert read_source("t").data.shape == (300, 2)
    numbered = pd.DataFrame(FRAME.to_numpy(), [f"r{k}" for k in range(300)]).to_json()
    for text in (numbered, json.dumps({"x": [1, 2, 3], "y": [4, 5]})):
        Path("t").write_text(text)
        with pytest.raises(InputError):
            read_source("t")


@pytest.mark.parametrize("above", ["```json", "// exported", "# exported"])
def test_json_below_other_text_is_not_read_as_a_column_of_words(above):
    Path("t").write_text(f"{above}\n{FRAME.to_json(orient='records')}\n")
    with pytest.raises(InputError, match="line 1 is not valid JSON"):
        read_source("t")


def test_true_floats_keep_their_value_beside_decimal_commas():
    rows = [{"a": [1.234, "n/a"][k % 2], "b": f"{k % 7},5", "c": "\ud83d"} for k in range(30)]
    Path("t").write_text(json.dumps(rows))
    assert_array_equal(read_source("t", drop_missing=True).data[:2], [[1.234, 0.5], [1.234, 2.5]])
    with pytest.raises(InputError, match="mixes true numbers"):
        read_source(pd.DataFrame({"a": [1.234, "2,5"] * 9}))
