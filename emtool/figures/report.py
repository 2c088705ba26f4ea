"""The report of `emtool reproduce`: its figures, and its sections in order."""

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
from emtool.paper.study import Evidence, Study
from emtool.paper.summary import main_findings
from emtool.paper.verdicts import RULE, Finding
from emtool.store.results import Results
from emtool.studies.estimates import (
    LEAST_FOR_AN_INTERVAL,
    log_log_slope,
    table_1_exponent,
)
from emtool.support.files import write_text
from emtool.support.wording import counted

# The optimal K_CE of each algorithm, from the paper's Table 1.
_OPTIMAL_K_CE = {
    "online-em": "ε⁻²",
    "iem": "ε⁻¹ n",
    "fiem": "ε⁻¹ n^(2/3)",
    "sem-vr": "ε⁻¹ n^(2/3)",
    "spider-em": "ε⁻¹ √n",
}
_REDUCED_NOTICE = (
    "Reduced run (--quick): few runs, starts and sizes. It judges only the claims that it can. "
    "Run 'emtool reproduce' for the full study."
)
_LEAD_CAPTION = (
    "The work to reach ε, each algorithm with the settings of its own theory: on the left to the "
    "first hit, as in the paper, and on the right until ‖h‖² stays below ε for three passes."
)
_FIRST_REPORT_NOTICE = (
    "First report: the paper's own experiments, from the default start only. The other starts and "
    "the further studies have not finished, so nothing here is a verdict yet. 'emtool reproduce' "
    "replaces this page when they have; if it was stopped, run it again."
)
# The captions of the report's two galleries, by the figures' names and in the order shown.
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
    """Draw the figures that the paper itself has, from the default start."""
    mnist = evidence.mnist[0]
    trials = evidence.synthetic[0].complexity
    results = Results(mnist.metrics, mnist.runs, trials)
    return draw_all(results, folder / "figures", list(_PAPERS_FIGURES)).drawn


def draw_further_figures(folder: Path, evidence: Evidence, trials: pd.DataFrame) -> list[Drawing]:
    """Draw the figures beyond the paper. `trials` are the default start's complexity trials."""
    default_start, *other_starts = evidence.mnist
    default_results = Results(default_start.metrics, default_start.runs, trials)
    other_results = Results(
        pd.concat(study.metrics for study in other_starts),
        pd.concat(study.runs for study in other_starts),
        trials,
    )
    figures_folder = folder / "figures"

    # "complexity" is drawn again, because the further trials give it more variants.
    names = ["complexity"]
    names += [name for name in NAMES if name not in _PAPERS_FIGURES and name != "starts"]
    drawn = draw_all(default_results, figures_folder, names).drawn
    drawn += draw_all(other_results, figures_folder, ["starts"]).drawn
    reduced = default_start.runs.reduced.any()
    with our_style():
        for name, figure in theory.figures(evidence.synthetic[0], reduced):
            drawn.append(save(figure, figures_folder, name, DEFAULT_FORMATS))
    return drawn


def report_pages(folder: Path) -> list[Path]:
    """The paths of the report in HTML and in Markdown."""
    return [folder / "report.html", folder / "report.md"]


def write_first_report(
    folder: Path, findings: Mapping[str, Finding], drawn: Sequence[Drawing], reduced: bool
) -> None:
    """Write the report that stands until the further studies finish, which has no verdicts."""
    rows = [
        [claim.statement, claim.criterion, _measured_so_far(findings.get(claim.name))]
        for claim in CLAIMS
    ]
    blocks: list[Element] = [
        Paragraph(_FIRST_REPORT_NOTICE, warning=True),
        *_gallery_section("The paper's figures", _PAPERS_FIGURES, drawn),
        Heading(2, "Claims so far"),
        PageTable(["The paper's statement", "Criterion", "At the default start"], rows),
    ]
    _write_pages(folder, "Reproducing SPIDER-EM: first report", blocks, reduced)


def _measured_so_far(finding: Finding | None) -> Lines:
    """A claim's cell in the first report: for each reading, what was measured and if it holds."""
    if finding is None:
        return Lines("Waits for the further studies.")
    lines = []
    for result in finding.results:
        reading = f"{result.reading}: " if result.reading else ""
        outcome = "Holds" if result.holds else "Does not hold"
        lines.append(f"{reading}{result.measured}. {outcome} here.")
    return Lines("\n".join(lines))


def write_report(
    folder: Path,
    evidence: Evidence,
    findings: Mapping[str, Finding],
    drawn: Sequence[Drawing],
    reduced: bool,
) -> None:
    """Write the complete report, in place of the first one."""
    blocks: list[Element] = [
        Bullets(main_findings(findings)),
        *_images({"complexity-lasting": _LEAD_CAPTION}, drawn),
        Heading(2, "What was run"),
        _verdicts_paragraph(findings),
        _experiments_paragraph(evidence),
        *_claims_section(findings),
        *_table_1_section(evidence),
        *tuned_report.dependence_section(evidence),
        *tuned_report.fiem_section(evidence),
        *tuned_report.settings_section(evidence.synthetic[0]),
        *_gallery_section("The paper's figures", _PAPERS_FIGURES, drawn),
        *_gallery_section("Beyond the paper", _FURTHER_FIGURES, drawn),
    ]
    _write_pages(folder, "Reproducing SPIDER-EM", blocks, reduced)


def _images(captions: Mapping[str, str], drawn: Sequence[Drawing]) -> list[Element]:
    """An image for each figure that has a caption and was drawn, in the order of the captions."""
    pngs = {drawing.name: drawing.files[0] for drawing in drawn}
    return [Image(pngs[name], caption) for name, caption in captions.items() if name in pngs]


def _gallery_section(
    heading: str, captions: Mapping[str, str], drawn: Sequence[Drawing]
) -> list[Element]:
    return [Heading(2, heading), *_images(captions, drawn)]


def _write_pages(folder: Path, title: str, blocks: list[Element], reduced: bool) -> None:
    if reduced:
        title = f"{title} (reduced run)"
        blocks = [Paragraph(_REDUCED_NOTICE, warning=True), *blocks]
    html_path, markdown_path = report_pages(folder)
    write_text(markdown_path, as_markdown(title, blocks, folder))
    write_text(html_path, as_html(title, blocks))


def _verdicts_paragraph(findings: Mapping[str, Finding]) -> Paragraph:
    """Cite the paper, and count the claims by their verdicts."""
    counts = Counter(finding.verdict for finding in findings.values())
    tally = "; ".join(f"{verdict}, {count}" for verdict, count in counts.most_common())
    return Paragraph(
        "This report checks Fort, Moulines and Wai, “A Stochastic Path-Integrated Differential "
        "EstimatoR Expectation Maximization Algorithm”, NeurIPS 2020, with emtool "
        f"{__version__}. Of {len(findings)} claims: {tally}."
    )


def _experiments_paragraph(evidence: Evidence) -> Paragraph:
    """Say how many runs, trials and starts the report rests on."""
    default_start, *other_starts = evidence.mnist
    runs = default_start.runs
    n_counting_twice = ((runs.algo == "fiem") & runs.double_count.eq(True)).sum()
    trials = evidence.synthetic[0].complexity
    other_synthetic_starts = counted(len(evidence.synthetic) - 1, "other start")
    return Paragraph(
        f"Each stochastic algorithm has {_repeats_text(default_start)} of {runs.epochs.max():g} "
        f"epochs on MNIST from init seed {runs.init_seed.iloc[0]} "
        f"({runs_text(n_counting_twice)} where a repeated row counts twice), "
        f"and {_repeats_text(other_starts[0])} from each of {len(other_starts)} other starts; "
        f"{evidence.diverged()} diverged. "
        f"The complexity study has {trials.trial.nunique()} trials at each n from "
        f"{trials.n.min():,} to {trials.n.max():,}; {(~trials.reached).sum()} did not reach ε. "
        f"The synthetic studies are repeated from {other_synthetic_starts}. "
        "Likelihoods omit the constant −p·ln(2π)/2, as in the paper. "
        "MNIST is by LeCun, Cortes and Burges (CC BY-SA 3.0)."
    )


def _repeats_text(study: Study) -> str:
    """Say how many runs each stochastic algorithm has in a study, by counting SPIDER-EM's."""
    return runs_text((study.runs.algo == "spider-em").sum())


def _claims_section(findings: Mapping[str, Finding]) -> list[Element]:
    """The section with a row for each claim: its criterion, what was measured, and the verdict."""
    rows = []
    for finding in findings.values():
        claim = finding.claim
        rows.append([claim.statement, claim.criterion, _measured(finding), Badge(finding.verdict)])
    return [
        Heading(2, "Claims"),
        Paragraph(
            "Each verdict is computed from the stored results. Brackets are 95 % intervals; a "
            f"median or a slope from under {LEAST_FOR_AN_INTERVAL} runs has none. {RULE}"
        ),
        PageTable(["The paper's statement", "Criterion", "Measured", "Verdict"], rows),
    ]


def _measured(finding: Finding) -> Lines:
    """A claim's cell: for each reading, what was measured and at how many starts it holds."""
    lines = []
    for result in finding.results:
        verdict = f" ({result.verdict})" if finding.is_judged else ""
        reading = f"{result.reading}{verdict}: " if result.reading else ""
        tally = f" Holds at {result.tally}." if result.starts > 1 else ""
        lines.append(f"{reading}{result.measured}.{tally}")
    return Lines("\n".join(lines))


def _table_1_section(evidence: Evidence) -> list[Element]:
    """The section that sets the measured slopes and memory beside the paper's Table 1."""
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
    rows = [_table_1_row(evidence, algo) for algo in PAPERS]
    note = (
        "Slopes are of ln(median) on ln n. The paper's are upper bounds under the step sizes that "
        "each theory allows; two columns show what remains of the differences when the settings "
        "are equal. Memory is the growth of a run's peak allocation with n, on MNIST with 12 "
        "components."
    )
    return [Heading(2, "Table 1, with measurements"), Paragraph(note), PageTable(header, rows)]


def _table_1_row(evidence: Evidence, algo: str) -> list[str]:
    """One algorithm's cells, in the order of the header in `_table_1_section`."""
    first_hits = evidence.synthetic[0].complexity
    same_settings = evidence.same_settings
    return [
        label_of(algo),
        _OPTIMAL_K_CE.get(algo, "-"),
        table_1_exponent(algo, "k_opt"),
        _slope_cell(first_hits, algo, "k_opt"),
        table_1_exponent(algo, "k_ce_minus_n"),
        _slope_cell(first_hits, algo, "k_ce_minus_n"),
        _slope_cell(evidence.lasting, algo, "k_ce_minus_n"),
        _slope_cell(same_settings[same_settings.hit == "first"], algo, "k_ce_minus_n"),
        _slope_cell(same_settings[same_settings.hit == "stays"], algo, "k_ce_minus_n"),
        f"{evidence.numbers_per_row[algo]:z.1f}",
    ]


def _slope_cell(trials: pd.DataFrame, algo: str, measure: str) -> str:
    """An algorithm's slope of ln(median) on ln n, with a note of sizes that have no median."""
    algo_trials = trials[trials.algo == algo]
    if algo_trials.empty:
        return "-"
    cell = f"{log_log_slope(algo_trials, measure):z.2f}"
    share_reached = algo_trials.groupby("n").reached.mean()
    n_missed = (share_reached <= 0.5).sum()
    if n_missed:
        cell += f" (ε not reached at {n_missed} of {algo_trials.n.nunique()} sizes)"
    return cell
