"""The reproduction report: what it says, in order."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from emtool import __version__
from emtool.algorithms.lookup import label_of
from emtool.catalogue.algorithms import PAPERS
from emtool.figures import theory, tuned_report
from emtool.figures.document import (
    Badge,
    Bullets,
    Element,
    Heading,
    Image,
    Lines,
    PageTable,
    Paragraph,
    as_html,
    as_markdown,
)
from emtool.figures.gallery import DEFAULT_FORMATS, NAMES, draw_all
from emtool.figures.saving import Drawing, our_style, save
from emtool.figures.style import runs_text
from emtool.paper.claims import CLAIMS
from emtool.paper.study import Evidence
from emtool.paper.summary import main_findings
from emtool.paper.verdicts import RULE, Finding
from emtool.store.results import Results
from emtool.studies.estimates import (
    LEAST_FOR_AN_INTERVAL,
    MEASURES,
    log_log_slope,
    table_1_exponent,
)
from emtool.support.files import write_text

_OPTIMAL_K_CE = {
    "online-em": "ε⁻²",
    "iem": "ε⁻¹ n",
    "fiem": "ε⁻¹ n^(2/3)",
    "sem-vr": "ε⁻¹ n^(2/3)",
    "spider-em": "ε⁻¹ √n",
}
_NOTICE = (
    "Reduced run (--quick): few runs, starts and sizes. It judges only the claims that it can. "
    "Run 'emtool reproduce' for the full study."
)
_LEAD_CAPTION = (
    "The work to reach ε, each algorithm with the settings of its own theory: on the left to the "
    "first hit, as in the paper, and on the right until ‖h‖² stays below ε for three passes."
)
_FIRST_NOTICE = (
    "First report: the paper's own experiments, from the default start only. The other starts and "
    "the further studies have not finished, so nothing here is a verdict yet. 'emtool reproduce' "
    "replaces this page when they have; if it was stopped, run it again."
)
_PAPERS_FIGURES = {
    "complexity": "The work to the first hit of ε, which a noisy path may leave again at once.",
    "quantiles": "Quantiles 0.25 and 0.75 of ‖h‖² on MNIST.",
    "mean-field-paths": "‖h‖² along every run.",
    "boxplots-early": "‖h‖² at epochs 20, 40 and 60.",
    "boxplots-late": "‖h‖² at epochs 60, 80 and 110, without Online EM.",
    "likelihood": "The mean log-likelihood, early and late.",
    "likelihood-paths": "Single paths of FIEM, sEM-vr and SPIDER-EM on shared batches.",
    "weights-online-spider": "The weights under Online EM and under SPIDER-EM.",
    "weights": "The weights under each algorithm.",
    "eigenvalues": "The covariance's eigenvalues under each algorithm.",
}
_FURTHER_FIGURES = {
    "complexity-tuned": "Each method tuned at each n, as boxed and with its best sampling.",
    "random-stop": "The theorem's quantity, against the number of updates.",
    "double-counting": "iEM and FIEM when a row drawn twice in a batch moves S̃ once, or twice.",
    "complexity-same-settings-lasting": "The complexity experiment with one b and γ for all three.",
    "starts": "The final likelihood and ‖h‖² from each of the other starts.",
    "cost": "‖h‖² against conditional expectations and seconds. Seconds depend on the machine.",
    "accuracy-lasting": "K_Opt against ε at one n.",
    "pl-rate": "SPIDER-EM-PL at the start of each outer loop.",
}


def draw_papers_figures(folder: Path, evidence: Evidence) -> list[Drawing]:
    mnist = evidence.mnist[0]
    trials = evidence.synthetic[0].complexity
    results = Results(mnist.metrics, mnist.runs, trials)
    return draw_all(results, folder / "figures", list(_PAPERS_FIGURES)).drawn


def draw_further_figures(folder: Path, evidence: Evidence, trials: pd.DataFrame) -> list[Drawing]:
    first, *others = evidence.mnist
    main = Results(first.metrics, first.runs, trials)
    starts = Results(
        pd.concat(study.metrics for study in others),
        pd.concat(study.runs for study in others),
        trials,
    )
    figures = folder / "figures"
    names = ["complexity", *(x for x in NAMES if x not in (*_PAPERS_FIGURES, "starts"))]
    drawn = draw_all(main, figures, names).drawn + draw_all(starts, figures, ["starts"]).drawn
    with our_style():
        for name, figure in theory.figures(evidence.synthetic[0], first.runs.reduced.any()):
            drawn.append(save(figure, figures, name, DEFAULT_FORMATS))
    return drawn


def report_pages(folder: Path) -> list[Path]:
    return [folder / "report.html", folder / "report.md"]


def write_first_report(
    folder: Path, findings: Mapping[str, Finding], drawn: Sequence[Drawing], reduced: bool
) -> None:
    rows = [
        [claim.statement, claim.criterion, _so_far(findings.get(claim.name))] for claim in CLAIMS
    ]
    blocks: list[Element] = [
        Paragraph(_FIRST_NOTICE, warning=True),
        *_gallery("The paper's figures", _PAPERS_FIGURES, drawn),
        Heading(2, "Claims so far"),
        PageTable(["The paper's statement", "Criterion", "At the default start"], rows),
    ]
    _write(folder, "Reproducing SPIDER-EM: first report", blocks, reduced)


def _so_far(finding: Finding | None) -> Lines:
    if finding is None:
        return Lines("Waits for the further studies.")
    return Lines(
        "\n".join(
            (f"{result.reading}: " if result.reading else "")
            + f"{result.measured}. {'Holds' if result.holds else 'Does not hold'} here."
            for result in finding.results
        )
    )


def write_report(
    folder: Path,
    evidence: Evidence,
    findings: Mapping[str, Finding],
    drawn: Sequence[Drawing],
    reduced: bool,
) -> None:
    blocks: list[Element] = [
        Bullets(main_findings(findings)),
        *_images({"complexity-lasting": _LEAD_CAPTION}, drawn),
        *_introduction(evidence, findings),
        *_claims(findings),
        *_table_1(evidence),
        *tuned_report.dependence_section(evidence),
        *tuned_report.fiem_section(evidence),
        *tuned_report.settings_section(evidence.synthetic[0]),
        *_gallery("The paper's figures", _PAPERS_FIGURES, drawn),
        *_gallery("Beyond the paper", _FURTHER_FIGURES, drawn),
    ]
    _write(folder, "Reproducing SPIDER-EM", blocks, reduced)


def _images(captions: Mapping[str, str], drawn: Sequence[Drawing]) -> list[Element]:
    pictures = {drawing.name: drawing.files[0] for drawing in drawn}
    return [Image(pictures[name], text) for name, text in captions.items() if name in pictures]


def _gallery(heading: str, captions: Mapping[str, str], drawn: Sequence[Drawing]) -> list[Element]:
    return [Heading(2, heading), *_images(captions, drawn)]


def _write(folder: Path, title: str, blocks: list[Element], reduced: bool) -> None:
    if reduced:
        title = f"{title} (reduced run)"
        blocks = [Paragraph(_NOTICE, warning=True), *blocks]
    page, markdown = report_pages(folder)
    write_text(markdown, as_markdown(title, blocks, folder))
    write_text(page, as_html(title, blocks))


def _introduction(evidence: Evidence, findings: Mapping[str, Finding]) -> list[Element]:
    tally = Counter(finding.verdict for finding in findings.values())
    runs = evidence.mnist[0].runs
    trials = evidence.synthetic[0].complexity
    studies = evidence.mnist[:2]
    repeats = [runs_text((study.runs.algo == "spider-em").sum()) for study in studies]
    twice = runs_text(((runs.algo == "fiem") & runs.double_count.eq(True)).sum())
    return [
        Heading(2, "What was run"),
        Paragraph(
            "This report checks Fort, Moulines and Wai, “A Stochastic Path-Integrated Differential "
            "EstimatoR Expectation Maximization Algorithm”, NeurIPS 2020, with emtool "
            f"{__version__}. Of {len(findings)} claims: "
            + "; ".join(f"{verdict}, {count}" for verdict, count in tally.most_common())
            + "."
        ),
        Paragraph(
            f"Each stochastic algorithm has {repeats[0]} of {runs.epochs.max():g} epochs on MNIST "
            f"from init seed {runs.init_seed.iloc[0]} ({twice} where a repeated row counts twice), "
            f"and {repeats[1]} from each of "
            f"{len(evidence.mnist) - 1} other starts; {evidence.diverged()} diverged. The "
            f"complexity study has {trials.trial.nunique()} trials at each n from "
            f"{trials.n.min():,} to {trials.n.max():,}; "
            f"{(~trials.reached).sum()} did not reach ε. The "
            f"synthetic studies are repeated from {len(evidence.synthetic) - 1} other start(s). "
            "Likelihoods omit the "
            "constant −p·ln(2π)/2, as in the paper. MNIST is by LeCun, Cortes and Burges "
            "(CC BY-SA 3.0)."
        ),
    ]


def _claims(findings: Mapping[str, Finding]) -> list[Element]:
    rows = [
        [f.claim.statement, f.claim.criterion, _measured(f), Badge(f.verdict)]
        for f in findings.values()
    ]
    return [
        Heading(2, "Claims"),
        Paragraph(
            "Each verdict is computed from the stored results. Brackets are 95 % intervals; a "
            f"median or a slope from under {LEAST_FOR_AN_INTERVAL} runs has none. {RULE}"
        ),
        PageTable(["The paper's statement", "Criterion", "Measured", "Verdict"], rows),
    ]


def _measured(finding: Finding) -> Lines:
    lines = []
    for result in finding.results:
        verdict = f" ({result.verdict})" if finding.is_judged else ""
        reading = f"{result.reading}{verdict}: " if result.reading else ""
        tally = f" Holds at {result.tally}." if result.starts > 1 else ""
        lines.append(f"{reading}{result.measured}.{tally}")
    return Lines("\n".join(lines))


def _table_1(evidence: Evidence) -> list[Element]:
    study = evidence.synthetic[0]
    same = evidence.same_settings
    rows = []
    for algo in PAPERS:
        row = [label_of(algo), _OPTIMAL_K_CE.get(algo, "-")]
        for measure in MEASURES:
            row += [table_1_exponent(algo, measure), _slope(study.complexity, algo, measure)]
        for trials in (evidence.lasting, same[same.hit == "first"], same[same.hit == "stays"]):
            row.append(_slope(trials, algo, "k_ce_minus_n"))
        rows.append([*row, f"{evidence.numbers_per_row[algo]:z.1f}"])
    header = [
        "Algorithm",
        "Optimal K_CE, paper",
        "K_Opt slope, paper",
        "K_Opt slope, first hit",
        "K_CE − n slope, paper",
        "K_CE − n slope, first hit",
        "The same, lasting",
        "With SPIDER-EM's b and γ, first hit",
        "With SPIDER-EM's b and γ, lasting",
        "Numbers kept per row",
    ]
    note = (
        "Slopes are of ln(median) on ln n. The paper's are upper bounds under the step sizes that "
        "each theory allows; two columns show what remains of the differences when the settings "
        "are equal. Memory is the growth of a run's peak allocation with n, on MNIST with 12 "
        "components."
    )
    return [Heading(2, "Table 1, with measurements"), Paragraph(note), PageTable(header, rows)]


def _slope(trials: pd.DataFrame, algo: str, measure: str) -> str:
    own = trials[trials.algo == algo]
    if own.empty:
        return "-"
    missed = (own.groupby("n").reached.mean() <= 0.5).sum()
    note = f" (ε not reached at {missed} of {own.n.nunique()} sizes)" if missed else ""
    return f"{log_log_slope(own, measure):z.2f}{note}"
