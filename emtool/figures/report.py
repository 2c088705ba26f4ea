"""The reproduction report: what it says, in order."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from emtool import __version__
from emtool.algorithms.catalogue import PAPERS, label_of
from emtool.figures import theory
from emtool.figures.document import (
    Badge,
    Block,
    Bullets,
    Heading,
    Image,
    Lines,
    Paragraph,
    Table,
    as_html,
    as_markdown,
)
from emtool.figures.gallery import DEFAULT_FORMATS, draw_all
from emtool.figures.saving import Drawing, our_style, save
from emtool.figures.style import runs_text
from emtool.files import write_text
from emtool.paper.study import Evidence
from emtool.paper.summary import five_sentences
from emtool.paper.verdicts import RULE, Finding
from emtool.store.results import Results
from emtool.studies.estimates import MEASURES, log_log_slope, table_1_exponent

_OPTIMAL_K_CE = {
    "online-em": "ε⁻²",
    "iem": "ε⁻¹ n",
    "fiem": "ε⁻¹ n^(2/3)",
    "sem-vr": "ε⁻¹ n^(2/3)",
    "spider-em": "ε⁻¹ √n",
}
_NOTICE = (
    "Reduced run (--quick): few runs, starts and sizes. Its verdicts are a preview. "
    "Run 'emtool reproduce' for the full study."
)
_LEAD_CAPTION = (
    "The work to reach ε, each algorithm with the settings of its own theory. Online EM looks best "
    "because this is a first hit: its noisy path passes through the target and does not stay."
)
_PAPERS_FIGURES = {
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
    "complexity-tuned": "The complexity experiment with each method tuned at each n.",
    "random-stop": "The theorem's quantity, against the number of updates.",
    "double-counting": "iEM and FIEM when a row drawn twice in a batch moves S̃ once, or twice.",
    "complexity-same-settings": "The complexity experiment with one b and γ for all three.",
    "starts": "The final likelihood and ‖h‖² from each of the other starts.",
    "cost": "‖h‖² against conditional expectations and seconds. Seconds depend on the machine.",
    "accuracy": "K_Opt against ε at one n.",
    "pl-rate": "SPIDER-EM-PL at the start of each outer loop.",
}


def draw_figures(folder: Path, evidence: Evidence, trials: pd.DataFrame) -> list[Drawing]:
    first, *others = evidence.mnist
    main = Results(first.metrics, first.runs, trials)
    starts = Results(
        pd.concat(study.metrics for study in others),
        pd.concat(study.runs for study in others),
        trials,
    )
    figures = folder / "figures"
    drawn = draw_all(main, figures).drawn + draw_all(starts, figures, ["starts"]).drawn
    with our_style():
        for name, figure in theory.figures(evidence.synthetic[0], first.runs.reduced.any()):
            drawn.append(save(figure, figures, name, DEFAULT_FORMATS))
    return drawn


def write_report(
    folder: Path,
    evidence: Evidence,
    findings: Mapping[str, Finding],
    drawn: Sequence[Drawing],
    reduced: bool,
) -> list[Path]:
    title = "Reproducing SPIDER-EM" + (" (reduced run)" if reduced else "")
    pictures = {drawing.name: drawing.files[0] for drawing in drawn}
    blocks: list[Block] = [*[Paragraph(_NOTICE, warning=True)] * reduced]
    blocks.append(Bullets(five_sentences(findings)))
    if "complexity" in pictures:
        blocks.append(Image(pictures["complexity"], _LEAD_CAPTION))
    blocks += [*_introduction(evidence, findings), *_claims(findings)]
    blocks += _table_1(evidence)
    for heading, captions in (
        ("The paper's figures", _PAPERS_FIGURES),
        ("Beyond the paper", _FURTHER_FIGURES),
    ):
        blocks.append(Heading(2, heading))
        blocks += [
            Image(pictures[name], text) for name, text in captions.items() if name in pictures
        ]
    pages = [folder / "report.html", folder / "report.md"]
    write_text(pages[0], as_html(title, blocks))
    write_text(pages[1], as_markdown(title, blocks, folder))
    return pages


def _introduction(evidence: Evidence, findings: Mapping[str, Finding]) -> list[Block]:
    tally = Counter(finding.verdict for finding in findings.values())
    runs = evidence.mnist[0].runs
    trials = evidence.synthetic[0].complexity
    studies = evidence.mnist[:2]
    repeats = [runs_text((study.runs.algo == "spider-em").sum()) for study in studies]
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
            f"from init seed {runs.init_seed.iloc[0]}, and {repeats[1]} from each of "
            f"{len(evidence.mnist) - 1} other starts; {evidence.diverged()} diverged. The "
            f"complexity study has {trials.trial.nunique()} trials at each n from "
            f"{trials.n.min():,} to {trials.n.max():,}; "
            f"{(~trials.reached).sum()} did not reach ε. The "
            f"synthetic studies are repeated from {len(evidence.synthetic) - 1} other start(s), "
            "with fewer trials. Likelihoods omit the "
            "constant −p·ln(2π)/2, as in the paper. MNIST is by LeCun, Cortes and Burges "
            "(CC BY-SA 3.0)."
        ),
    ]


def _claims(findings: Mapping[str, Finding]) -> list[Block]:
    rows = [
        [f.claim.statement, f.claim.criterion, _measured(f), Badge(f.verdict)]
        for f in findings.values()
    ]
    return [
        Heading(2, "Claims"),
        Paragraph(
            "Each verdict is computed from the stored results. Brackets are 95 % bootstrap "
            f"intervals unless the row says otherwise. {RULE}"
        ),
        Table(["The paper's statement", "Criterion", "Measured", "Verdict"], rows),
    ]


def _measured(finding: Finding) -> Lines:
    return Lines(
        "\n".join(
            (f"{result.reading} ({result.verdict}): " if result.reading else "")
            + result.measured
            + (f". Holds at {result.tally}." if result.starts > 1 else ".")
            for result in finding.results
        )
    )


def _table_1(evidence: Evidence) -> list[Block]:
    rows = []
    for algo in PAPERS:
        row = [label_of(algo), _OPTIMAL_K_CE.get(algo, "-")]
        for measure in MEASURES:
            row += [
                table_1_exponent(algo, measure),
                _slope(evidence.synthetic[0].complexity, algo, measure),
            ]
        row += [_slope(evidence.same_settings, algo, "k_ce_minus_n")]
        rows.append([*row, f"{evidence.numbers_per_row[algo]:z.1f}"])
    header = [
        "Algorithm",
        "Optimal K_CE, paper",
        "K_Opt slope, paper",
        "K_Opt slope, measured",
        "K_CE − n slope, paper",
        "K_CE − n slope, measured",
        "The same, with SPIDER-EM's b and γ",
        "Numbers kept per row",
    ]
    note = (
        "Slopes are of ln(median) on ln n. The paper's are upper bounds under the step sizes that "
        "each theory allows; the next-to-last column shows what remains of the differences when "
        "the settings are equal. Memory is the growth of a run's peak allocation with n, on MNIST "
        "with 12 components."
    )
    return [Heading(2, "Table 1, with measurements"), Paragraph(note), Table(header, rows)]


def _slope(trials: pd.DataFrame, algo: str, measure: str) -> str:
    own = trials[trials.algo == algo]
    return "-" if own.empty else f"{log_log_slope(own, measure):z.2f}"
