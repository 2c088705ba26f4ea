"""emtool reproduce, on a tiny study."""

import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from emtool.figures import report
from emtool.figures.gallery import NAMES
from emtool.paper import reproduce
from emtool.paper.claims import CLAIMS
from emtool.paper.study import Evidence
from emtool.running.local import LocalPool

SMALL = "run --dataset points.npy --components 3 --epochs 4"
FIGURE = r"\(figures/(.*)\.png\)"

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("points")]


def png_only(figure, stream, format, save=Figure.savefig):
    if format == "png":
        save(figure, stream, format=format, dpi=40)


def test_reproduce_writes_a_first_report_completes_it_and_resumes(cli, monkeypatch, tiny_study):
    def stop(*arguments):
        raise KeyboardInterrupt

    def draw_once(*arguments, draw=report.draw_papers_figures):
        drawn[:] = drawn or draw(*arguments)
        return list(drawn)

    # Drawing is most of this test's time, and other tests cover PDF.
    drawn = []
    monkeypatch.setattr(report, "draw_papers_figures", draw_once)
    monkeypatch.setattr(Figure, "savefig", png_only)
    cli(SMALL)  # someone else's run, which the report must ignore
    with monkeypatch.context() as patch:
        patch.setattr(reproduce.Reproduction, "completed", stop)
        assert "first report is results/report.html" in cli("reproduce --quick", status=130).out
    first = Path("results/report.md").read_text()
    assert "First report" in first and "reproduced" not in first and "Waits for" in first
    assert {"complexity", "quantiles", "eigenvalues"} < set(re.findall(FIGURE, first))
    assert "reduced" in cli("reproduce --quick").out
    page, twin = Path("results/report.html").read_text(), Path("results/report.md").read_text()
    lasting = {f"{name}-lasting" for name in ("complexity", "complexity-same-settings", "accuracy")}
    figures = {*NAMES, *lasting, "complexity-tuned", "random-stop"} - {"accuracy"}
    assert set(re.findall(FIGURE, twin)) == figures and "First report" not in page + twin
    assert page.count('src="data:image/png') == page.count("src=") == len(figures)
    assert page.count('class="badge') == len(CLAIMS)
    assert "Reduced run" in page and "Reduced run" in twin
    for lazy in ("runs.execute", "complexity.run_trial"):
        monkeypatch.setattr(f"emtool.studies.{lazy}", None)
    for name in ("draw_papers_figures", "draw_further_figures"):
        monkeypatch.setattr(f"emtool.figures.report.{name}", lambda *arguments: [])
    monkeypatch.setattr("emtool.figures.report.write_first_report", None)  # it would undo a report
    cli("reproduce --quick")
    again = Path("results/report.md").read_text()
    assert again.split("\n## ")[1:4] == twin.split("\n## ")[1:4]


def test_the_other_starts_log_all_that_the_claims_read(monkeypatch, tiny_study):
    def other_start(folder):
        reproduction = reproduce.Reproduction(Path(folder), LocalPool(2), False, True, tiny_study)
        return reproduction._studies(reproduction._from_other_starts()[:1], Path(folder))[0]

    sparse = other_start("sparse")
    monkeypatch.setattr(reproduce, "epochs_read", lambda *arguments: None)
    dense = other_start("dense")
    assert len(sparse.metrics) < 0.8 * len(dense.metrics)
    for claim in CLAIMS:
        if claim.studies(Evidence([dense], [])) == [dense]:
            for reading in claim.readings:
                assert reading.check(sparse) == reading.check(dense)
