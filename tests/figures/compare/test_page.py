"""The comparison's page and the terminal: the answer first, and users' text as text."""

import re
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest
import yaml

pytestmark = pytest.mark.slow

HOSTILE = '<img src=x onerror="a()">&'
PLUGIN = """
import emtool

@emtool.algorithm("</title><script>b()</script>", samples=False)
def own(problem, s):
    while True:
        s = (s + problem.s_bar(problem.T(s))) / 2
        yield s
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source = Path(path).read_text()
        self.tags, self.texts = [], []
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        if text.strip():
            self.texts.append((self.tags[-1][0], text))

    def within(self, tag):
        return [text for found, text in self.texts if found == tag]


@pytest.fixture(params=["", "--n 150,300"], ids=["one size", "two sizes"])
def compared(request, cli, points):
    problems = {
        name: {"dataset": "points.npy", "components": g} for name, g in [(HOSTILE, 2), ("b", 3)]
    }
    Path("suite.yaml").write_text(yaml.safe_dump({"problems": problems}))
    Path("own.py").write_text(PLUGIN)
    line = "compare --config suite.yaml --algo em,fiem,own.py:own --starts 6 --epsilon 1e-4"
    return cli(f"{line} --passes 60 {request.param}"), Page("results/compare/report.html")


def test_the_page(compared):
    said, page = compared
    tags = [tag for tag, _ in page.tags]
    opening = tags[tags.index("h1") + 1 :]
    assert opening[:3] == ["p"] * 3 and opening.index("figure") < opening.index("table")
    assert all(sentence in said.out for sentence in page.within("p")[:3])
    # Nothing runs, and nothing is fetched.
    sources = [x[key] for _, x in page.tags for key in ("src", "href") if key in x]
    assert "script" not in tags and all(source.startswith("data:image/png") for source in sources)
    assert HOSTILE in page.within("option")
    # Every control has something to hide, and a rule that hides it.
    classes = {name for _, x in page.tags for name in x.get("class", "").split()}
    controls = [x["id"] for tag, x in page.tags if tag in ("input", "option")]
    assert {name.partition("-")[0] for name in controls} == {"problem", "axis", "algo"}
    assert all(x in classes and f"(#{x}:not(:checked)) .{x}" in page.source for x in controls)
    cells = [cell for cell in page.within("td") if "=" not in cell and HOSTILE not in cell]
    assert all(len(re.findall(r"\d[\d.,]*(?:e-?\d+)?", cell)) <= 1 for cell in cells)


def test_points_stand_where_their_ratios_say(cli, points):
    cli("compare --dataset points.npy --components 3 --algo em,squarem,auto --as-published")
    chart = Path("results/compare/report.html").read_text().split("<figure")[1]
    pairs = pd.read_csv("results/compare/pairs.csv")
    ratios = pairs.ratio[pairs.other == pairs.algo[0]]
    one, two = (float(re.search(rf'left:([\d.]+)%">{x}×', chart)[1]) for x in (1, 2))
    places = map(float, re.findall(r'class="point"[^>]*left:([\d.]+)%', chart))
    drawn = [2 ** ((place - one) / (two - one)) for place in places]
    assert drawn == pytest.approx([1, *ratios], rel=0.01)


def test_the_terminal_gives_one_line_for_each_kind_of_warning(cli):
    said = cli("compare --problem all --quick --algo em,squarem,iem --passes 12 --starts 3")
    warnings = [line for line in said.err.splitlines() if line.startswith("warning")]
    listed = Page("results/compare/report.html").within("li")
    assert len(warnings) <= 5 < len(listed) and len(said.out.splitlines()) < 15
