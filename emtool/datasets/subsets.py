"""Random subsets of a data set's observations. A smaller one lies within every larger one."""

from collections.abc import Callable

import numpy as np

from emtool.support.arrays import Data, Indices
from emtool.support.machine import require_memory
from emtool.support.streams import SUBSETS, stream_of


def _chosen(total: int, n: int) -> Indices:
    """The first n of one fixed shuffle of all observations, in their own order."""
    require_memory(8 * total, f"a random subset of {total:,} observations", "use a smaller file")
    return np.sort(stream_of(0, SUBSETS).permutation(total)[:n])


def _of_rows(data: Data, n: int) -> Data:
    return data[_chosen(len(data), n)]


def _of_groups(data: Data, n: int) -> Data:
    """The first column holds each row's group. A group is kept whole."""
    groups = np.unique(data[:, 0])
    return data[np.isin(data[:, 0], groups[_chosen(len(groups), n)])]


def _of_words(data: Data, n: int) -> Data:
    """The rows are (document, word, count), and each occurrence is an observation."""
    ends = np.cumsum(data[:, 2])
    cells = np.searchsorted(ends, _chosen(int(ends[-1]), n), "right")
    cells, counts = np.unique(cells, return_counts=True)
    return np.column_stack([data[cells, :2], counts])


SUBSETS_OF: dict[str, Callable[[Data, int], Data]] = {
    "rows": _of_rows,
    "groups": _of_groups,
    "words": _of_words,
}
"""By what an observation is: (data, n) → the data of n observations."""
