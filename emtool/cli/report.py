"""emtool plot and emtool reproduce."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from emtool.cli.flags import flags
from emtool.cli.output import print_table
from emtool.options import values
from emtool.options.tables import EXECUTION, Option, parsed
from emtool.support.files import user_path

if TYPE_CHECKING:
    from emtool.paper.verdicts import Finding

_PLOT = {
    "figure": Option(values.names, "LIST", "Draw only these figures."),
    "format": Option(values.names, "LIST", "Any of png, pdf, svg.  [default: png,pdf]"),
    "algo": Option(values.names, "LIST", "Show only these algorithms."),
    "setting": Option(values.grids, "NAME=V1,V2", "Show only these values. May be repeated."),
}


@click.command()
@click.argument("folder", type=user_path, default="results")
@flags(_PLOT)
def plot(folder: Path, **given: Any) -> int:
    """Draw every figure that the results in FOLDER allow, into FOLDER/figures."""
    from emtool.figures.gallery import DEFAULT_FORMATS, NAMES, draw_all
    from emtool.store.filters import filtered
    from emtool.store.results import read_results

    options = parsed(given, _PLOT)
    names = options.get("figure", NAMES)
    formats = options.get("format", DEFAULT_FORMATS)
    results = read_results(folder)
    if "algo" in options or "setting" in options:
        results = filtered(results, options.get("algo", ()), options.get("setting", {}))
    gallery = draw_all(results, folder / "figures", names, formats)
    for drawing in gallery.drawn:
        click.echo("Drew " + ", ".join(map(str, drawing.files)))
    for name, reason in gallery.skipped.items():
        click.echo(f"Skipped {name}: {reason}")
    return 0 if gallery.drawn else 2  # the exit status of bad input


@click.command()
@click.option("--quick", is_flag=True, help="A reduced study, in 2 to 3 minutes.")
@flags(EXECUTION)
def reproduce(quick: bool, **given: Any) -> None:
    """Run every experiment of the paper, and write figures and a report with verdicts.

    The paper's own figures and a first report come first. Run again after an interruption, it goes
    on from where it stopped.
    """
    from emtool.figures import report
    from emtool.paper.claims import judge_claims
    from emtool.paper.reproduce import Reproduction, study_settings
    from emtool.paper.verdicts import PREVIEW_RULE
    from emtool.running.pools import open_pool
    from emtool.studies.runs import DEFAULT_OUT

    options = parsed(given, EXECUTION)
    folder = Path(options.get("out", DEFAULT_OUT))
    force = options.get("force", False)
    html_page, markdown_page = report.report_pages(folder)

    with open_pool(options) as pool:
        reproduction = Reproduction(folder, pool, force, quick, study_settings(quick))
        first_evidence = reproduction.papers_own()
        drawn = report.draw_papers_figures(folder, first_evidence)
        # If nothing is new, an existing report may be a complete one, and so it is left in place.
        if reproduction.did_new_work or not html_page.exists():
            first_findings = judge_claims(first_evidence, quick, complete=False)
            report.write_first_report(folder, first_findings, drawn, quick)
            click.echo(
                f"The paper's figures are in {folder / 'figures'}, and a first report is "
                f"{html_page}. Our further studies now complete it."
            )
        evidence, trials = reproduction.completed(first_evidence)

    click.echo("Drawing the further figures", err=True)
    drawn += report.draw_further_figures(folder, evidence, trials)
    findings = judge_claims(evidence, quick)
    report.write_report(folder, evidence, findings, drawn, quick)

    _print_verdicts(findings, quick)
    if quick:
        click.echo(PREVIEW_RULE)
    kind = "reduced report" if quick else "report"
    click.echo(f"The {kind} is {html_page}, and in Markdown {markdown_page}")


def _print_verdicts(findings: Mapping[str, "Finding"], reduced: bool) -> None:
    rows = []
    for name, finding in findings.items():
        tallies = [f"{result.holds} of {result.starts}" for result in finding.results]
        rows.append([name, finding.verdict, "; ".join(tallies)])
    verdict_title = "verdict (reduced run)" if reduced else "verdict"
    print_table(["claim", verdict_title, "starts at which each reading holds"], rows, prose=True)
