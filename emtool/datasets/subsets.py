"""Random subsets of a data set's observations. A smaller one lies within every larger one."""

from collections.abc import Callable

import numpy as np

from emtool.support.arrays import Data, Indices
from emtool.support.machine import require_memory
from emtool.support.streams import SUBSETS, stream_of


def _choose(total: int, n: int) -> Indices:
    """Return the indices of the first n observations in one fixed shuffle of all, sorted."""
    require_memory(8 * total, f"a random subset of {total:,} observations", "use a smaller file")
    shuffled = stream_of(0, SUBSETS).permutation(total)
    return np.sort(shuffled[:n])


def _subset_of_rows(data: Data, n: int) -> Data:
    return data[_choose(len(data), n)]


def _subset_of_groups(data: Data, n: int) -> Data:
    """Keep n whole groups. The first column holds each row's group."""
    group_of_row = data[:, 0]
    groups = np.unique(group_of_row)
    chosen_groups = groups[_choose(len(groups), n)]
    return data[np.isin(group_of_row, chosen_groups)]


def _subset_of_words(data: Data, n: int) -> Data:
    """Keep n occurrences of words. The rows are (document, word, count)."""
    running_counts = np.cumsum(data[:, 2])
    occurrences = _choose(int(running_counts[-1]), n)
    row_of_occurrence = np.searchsorted(running_counts, occurrences, "right")
    rows, counts = np.unique(row_of_occurrence, return_counts=True)
    return np.column_stack([data[rows, :2], counts])


SUBSETS_OF: dict[str, Callable[[Data, int], Data]] = {
    "rows": _subset_of_rows,
    "groups": _subset_of_groups,
    "words": _subset_of_words,
}
"""For each kind of observation, a function from (data, n) to the data of n observations."""
