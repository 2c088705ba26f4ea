"""The examples in the docs run and print what the docs show, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from emtool.cli.main import invoke
from emtool.studies.compare import command
from tests.helpers.documented_output import first_missing_line
from tests.helpers.samples import ROOT, blobs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """The language and the content of each fenced block."""
    return re.findall(r"^```(python|sh|yaml|text)\n(.*?)^```", page.read_text(), re.M | re.S)


def run_emtool_commands(script):
    for line in script.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "emtool":
            assert invoke(arguments) == 0, line


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run(page, capfd):
    """A block that opens with a file name in a comment is saved under that name.

    A block of text is what the block before it prints, perhaps cut short.
    """
    for folder in ("examples", "data"):
        shutil.copytree(ROOT / folder, folder)
    pd.DataFrame(blobs(), columns=list("xyz")).to_csv("points.csv", index=False)
    pd.DataFrame(blobs() > 1.5, columns=list("abc")).to_csv("survey.csv", index=False)
    for language, code in examples(page):
        out, err = capfd.readouterr()
        if language == "text":
            missing = first_missing_line(code, out, err)
            assert missing is None, f"{page.name} shows\n{missing}\nbut this came:\n{err}{out}"
        elif named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code)
        elif language == "python":
            exec(code, {})
        else:
            run_emtool_commands(code)


@pytest.mark.slow
def test_the_readmes_long_commands_run_on_tiny_studies(monkeypatch, tiny_study):
    def tiny_config(given, load=command.load_config):
        config = load(given)
        config.defaults.update(problem=["small"], rows=300, starts=1, passes=8, effort=1)
        return config

    monkeypatch.setattr(command, "load_config", tiny_config)
    for name in ("draw_papers_figures", "draw_further_figures"):  # test_reproduce.py draws these
        monkeypatch.setattr(f"emtool.figures.report.{name}", lambda *arguments: [])
    storm = (ROOT / "examples" / "storm_em.py").read_text()
    Path("my_em.py").write_text(storm.replace("def storm_em", "def my_em"))
    pd.DataFrame(blobs(), columns=list("xyz")).to_csv("table.csv", index=False)
    for line in re.findall(r"^\$ emtool (.*)", PAGES[0].read_text(), re.M):
        assert invoke(shlex.split(line, comments=True)) == 0, line
    assert Path("results/report.html").exists() and Path("page.html").exists()
    assert "my_em" in Path("results/compare/ranking.csv").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
