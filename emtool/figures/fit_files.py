"""Writing the two files of `fit` that show standard errors, which are computed once for both."""

from collections.abc import Mapping
from pathlib import Path

from emtool.arrival.estimates import write_estimates
from emtool.fitting.job import FitOutcome
from emtool.fitting.reporting.estimates import fit_estimates


def write_fit_files(outcome: FitOutcome, paths: Mapping[str, Path]) -> list[Path]:
    """Write the files of --estimates and --report that are among `paths`, and list them."""
    wanted = [paths[key] for key in ("estimates", "report") if key in paths]
    if not wanted:
        return []
    estimates = fit_estimates(outcome)
    if "estimates" in paths:
        write_estimates(paths["estimates"], estimates)
    if "report" in paths:
        from emtool.figures.fit_page import write_fit_page  # Only a page needs matplotlib.

        write_fit_page(paths["report"], outcome, estimates)
    return wanted
