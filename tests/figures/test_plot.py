"""emtool plot."""

import json
import re
from math import log, pi
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from matplotlib.image import imread

import emtool
from emtool.catalogue.algorithms import BUILT_IN
from emtool.figures import document, likelihood, mean_field
from emtool.figures.curves import problems_in
from emtool.figures.gallery import NAMES
from emtool.figures.style import colours_of, legend_below, new_panels, plain
from emtool.store.filters import filtered
from tests.helpers.samples import STORM

SMALL = "run --dataset points.npy --components 3 --epochs 4"

pytestmark = pytest.mark.usefixtures("points")


def problems():
    results = emtool.load("results")
    return problems_in(results.metrics, results.runs)


@pytest.mark.slow
def test_one_run_gives_figures_and_reasons(cli):
    cli(SMALL)
    out = cli("plot results").out
    assert "Skipped complexity: it needs" in out and "Skipped boxplots-early: it needs" in out
    assert sorted(re.findall(r"(?:figures/|Skipped )([a-z-]+)(?:\.png|:)", out)) == sorted(NAMES)
    assert imread("results/figures/quantiles.png").std() > 0.03
    assert Path("results/figures/quantiles.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_different_data_or_settings_are_never_pooled(cli):
    cli(f"{SMALL} --repeats 3")
    cli(f"{SMALL} --repeats 2 --step-size 0.02")
    cli(f"{SMALL} --algo", STORM)
    cli(f"{SMALL} --init-seed 1")
    found = [[(curve.label, curve.run_count) for curve in p.curves] for p in problems()]
    assert sorted(found) == [
        [("SPIDER-EM", 1)],
        [("SPIDER-EM (γ 0.01)", 3), ("SPIDER-EM (γ 0.02)", 2), ("storm_em", 1)],
    ]
    cli("plot results --figure cost --format svg")
    assert len(list(Path("results/figures").iterdir())) == 2


@pytest.mark.slow
def test_forty_settings_leave_room_for_the_axes_and_can_be_filtered(cli, refused):
    algos = [f"{a}[step_size={k / 1000}]" for a in ("fiem", "spider-em") for k in range(1, 21)]
    cli(f"{SMALL} --algo", ",".join(algos))
    figure = mean_field.quantiles(problems()[0])
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert len(figure.axes[0].lines) == 40 and len(legend.texts) == 4
    assert legend.get_window_extent().y1 < figure.axes[0].get_window_extent().y0
    kept = filtered(emtool.load("results"), ["fiem"], {"step_size": ["0.002", "5e-3"]})
    assert sorted(kept.metrics.algo.unique()) == [algos[1], algos[4]]
    cli("plot results --figure cost --format png --algo fiem --setting step_size=0.002")
    assert "nothing in the folder" in refused("plot results --setting step_size=7")
    assert "unknown setting" in refused("plot results --setting stepsize=7")


def test_plugins_get_colours_of_their_own():
    assert len(set(colours_of([*BUILT_IN, *"abcdefgh"]).values())) == len(BUILT_IN) + 8


def test_likelihood_axis_omits_the_constant_and_says_so(cli):
    cli(f"{SMALL} --algo em")
    axes = likelihood.mean_likelihood(problems()[0]).axes[0]
    stored = emtool.load("results").metrics.neg_w[1:]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), stored + 3 * log(2 * pi) / 2)
    assert "as in the paper" in axes.get_ylabel()


def test_users_text_stays_text(cli):
    Path("points.npy").rename("a$\\b$.npy")
    cli(SMALL.replace("points", "a$\\b$"))
    cli("plot results --figure likelihood --format png")
    blocks = [document.PageTable(["x"], [["<b>|"]])]
    assert "<b>" not in document.as_html("t", blocks)
    assert r"\<b>\|" in document.as_markdown("t", blocks, Path())


def test_a_leading_underscore_is_drawn_and_stays_in_the_legend():
    figure, (axes,) = new_panels("", 1)
    axes.plot([0, 1], label=plain("_x"))
    (legend,) = legend_below(figure, [axes]).legends
    assert legend.texts[0].get_text().endswith("_x")


def test_bad_folders(cli, refused):
    assert "results does not exist" in refused("plot results")
    Path("results").mkdir()
    assert "holds no results" in refused("plot results")
    cli(SMALL)
    assert "unknown figure 'nope'" in refused("plot results --figure nope")
    assert "unknown format 'gif'" in refused("plot results --format gif")
    part, record = next(Path("results/metrics").iterdir()), next(Path("results/runs").iterdir())
    whole = part.read_bytes()
    part.write_bytes(whole[:200])
    assert f"{part} is a damaged Parquet file" in refused("plot results")
    part.write_bytes(whole)
    pq.write_table(
        pq.read_table(part).replace_schema_metadata({"emtool_format_version": "2"}), part
    )
    assert f"{part} has format version 2" in refused("plot results")
    part.write_bytes(whole)
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 2}))
    assert f"{record} has format version 2" in refused("plot results")
