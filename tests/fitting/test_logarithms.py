"""`fit --log` equals a fit to logarithms that were taken beforehand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emtool
from tests.helpers.samples import blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def skewed():
    y, rng = blobs(n=900, gap=3), np.random.default_rng(1)
    visits = rng.poisson(rng.lognormal(1, 1.2, 900))
    return pd.DataFrame({"plain": y[:, 0], "size": np.exp(y[:, 1] / 2), "visits": visits})


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"pca": 2}])
@pytest.mark.parametrize("log", ["auto", "size,visits", "1-2"])
def test_it_equals_logarithms_taken_beforehand(tmp_path, log, options):
    frame = skewed()
    before = frame.assign(size=np.log(frame["size"]), visits=np.log1p(frame.visits))
    emtool.fit(frame, 3, log=log, out=tmp_path / "m.json", **options)
    ours, theirs = emtool.load_model(tmp_path / "m.json"), emtool.fit(before, 3, **options)
    assert_allclose(ours.means, theirs.means, atol=1e-6)
    assert_allclose(ours.predict_proba(frame), theirs.predict_proba(before), atol=1e-6)
    assert json.loads((tmp_path / "m.json").read_text())["format_version"] == 2


@pytest.mark.slow
def test_profiles_and_imputed_cells_are_in_the_files_units(cli):
    sizes = np.random.default_rng(0).lognormal(np.log(500), 1, 4000)
    frame = pd.DataFrame({"size": sizes, "other": blobs(n=4000, g=1)[:, 0]})
    frame.to_csv("y.csv", index=False)
    printed = cli("fit y.csv --log auto --report page.html").out
    median = np.exp(np.log(sizes).mean())
    assert f"{median:.0f} (" in printed and "with 1 component" in printed
    frame.loc[0, "size"] = np.nan
    filled = emtool.load_model("model.json").annotate(frame, impute=True)["size"]
    assert filled[0] == pytest.approx(median, rel=0.1) and filled[1] == sizes[1]


def test_a_logged_regressor_needs_no_target_to_predict():
    frame = skewed()[["size"]]
    frame["y"] = 2 + 3 * np.log(frame["size"]) + 0.1 * np.random.default_rng(0).normal(size=900)
    model = emtool.fit(frame, model="regression", target="y", log="auto")
    assert_allclose(model.annotate(pd.DataFrame({"size": [1, np.e]})).prediction, [2, 5], atol=0.03)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--log plain", "has no logarithm"),
        ("--log sizes", "size"),
        ("--log size --exclude size", "only measurements"),
        ("--log visits --counts visits", "only measurements"),
        ("--log size --model regression --target size", "no target"),
    ],
)
def test_what_has_no_logarithm_is_refused(refused, options, words):
    skewed().to_csv("y.csv", index=False)
    assert words in refused(f"fit y.csv {options}")


def test_predict_names_a_value_with_no_logarithm_and_a_damaged_entry(cli, refused):
    frame = skewed()
    frame.to_csv("y.csv", index=False)
    cli("fit y.csv --components 2 --log size")
    frame.loc[6, "size"] = 0
    frame.to_csv("new.csv", index=False)
    assert "row 7 below any header, column 'size'" in refused("predict model.json new.csv")
    model = json.loads(Path("model.json").read_text())
    for entry in ([], {"columns": ["x"], "offsets": [0]}, {"columns": ["size"], "offsets": []}):
        Path("bad.json").write_text(json.dumps(model | {"log": entry}))
        assert "bad.json" in refused("predict bad.json y.csv")
