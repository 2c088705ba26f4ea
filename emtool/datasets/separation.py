"""Whether regressors predict a yes-or-no target perfectly, for all rows or for some.

They do if some direction β has x·β ≥ 0 for every yes and x·β ≤ 0 for every no, and is not 0 for
all rows. The likelihood then rises for ever along β (Albert and Anderson 1984). A linear programme
looks for such a direction.
"""

import logging
from collections.abc import Sequence

import numpy as np

from emtool.support.arrays import Data, Floats
from emtool.support.wording import inflected

log = logging.getLogger("emtool")

_ROWS_A_ROUND = 500
"""The programme begins with this many rows, and takes in as many of those that it gets wrong."""
_MARGIN = 1e-6
"""In standard units, a smaller x·β or entry of β counts as 0."""


def warn_of_separation(regressors: Data, answers: Data, names: Sequence[str]) -> None:
    """Warn if the regressors, (n, p), separate the answers, (n,), which are 0 and 1."""
    direction = _separating_direction(regressors, answers)
    if direction is None:
        return
    culprits = [name for name, slope in zip(names, direction[1:], strict=True) if slope]
    count = len(culprits)
    log.warning(
        "%s %s the target perfectly for some rows, so %s no finite estimate; leave out or merge "
        "such a column",
        " and ".join(map(repr, culprits)),
        inflected(count, "predicts", "together predict"),
        inflected(count, "its coefficient has", "their coefficients have"),
    )


def warn_of_unanimous_groups(groups: Data, answers: Data) -> None:
    """Warn if the groups themselves separate the answers. The rows are sorted by group."""
    is_same_group = np.diff(groups) == 0
    if not np.diff(answers)[is_same_group].any():
        log.warning(
            "the target never varies within a group, so the groups' variance has no finite "
            "estimate; choose a target that does, or other groups"
        )


def _separating_direction(regressors: Data, answers: Data) -> Floats | None:
    """Find such a β, with the intercept first and in standard units, or return None."""
    from scipy.optimize import linprog

    standard = (regressors - regressors.mean(axis=0)) / regressors.std(axis=0)
    signed = np.column_stack([np.ones(len(answers)), standard]) * (2 * answers - 1)[:, None]
    objective = -signed.mean(axis=0)
    held = np.arange(0, len(signed), 1 + len(signed) // _ROWS_A_ROUND)
    while True:
        solution = linprog(objective, -signed[held], np.zeros(len(held)), bounds=(-1, 1))
        if not solution.success:
            return None
        margins = signed @ solution.x
        worst = np.argsort(margins)[:_ROWS_A_ROUND]
        violated = np.setdiff1d(worst[margins[worst] < -_MARGIN], held)
        if not len(violated):
            break
        held = np.append(held, violated)
    if margins.max() < _MARGIN:
        return None
    return np.where(np.abs(solution.x) > _MARGIN, solution.x, 0.0)
