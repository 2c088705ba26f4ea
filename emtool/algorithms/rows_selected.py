"""How many rows a plug-in's update selected. n selected rows make an epoch."""

from math import ceil

import numpy as np

from emtool.support.arrays import Indices


class RowsSelected:
    """Counts the rows of one update's batches.

    A batch counts once, whether it serves at one θ or at two, and whether emtool drew it or the
    plug-in chose it.
    """

    def __init__(self) -> None:
        self._n_selected = 0
        self._n_computed = 0  # A row that serves at two θ counts twice here.
        self._drawn: list[Indices] = []
        self._seen: set[bytes] = set()

    def note_drawn(self, batch: Indices, counted: bool) -> None:
        """Record a batch that emtool drew. FIEM's second batch is not `counted`."""
        self._drawn.append(batch)
        self._seen.add(batch.tobytes())
        if counted:
            self._n_selected += len(batch)

    def note_used(self, batch: Indices) -> None:
        """Record an E-step on a batch. A new batch is selected, unless all its rows were drawn."""
        self._n_computed += len(batch)
        key = batch.tobytes()
        if key in self._seen:
            return
        self._seen.add(key)
        if not self._were_all_drawn(batch):
            self._n_selected += len(batch)

    def _were_all_drawn(self, batch: Indices) -> bool:
        if not self._drawn:
            return False
        return bool(np.isin(batch, np.concatenate(self._drawn)).all())

    @property
    def rows(self) -> int:
        """The rows selected, but at least half of those computed.

        So no epoch is worth more than 2n conditional expectations.
        """
        return max(self._n_selected, ceil(self._n_computed / 2))
