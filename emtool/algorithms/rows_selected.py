"""How many rows a plug-in's update selected. n selected rows make an epoch."""

from math import ceil

import numpy as np

from emtool.support.arrays import Indices


class RowsSelected:
    """A batch counts once, whether it serves at one θ or at two, and whoever drew it."""

    def __init__(self) -> None:
        self._rows = self._uses = 0
        self._drawn: list[Indices] = []
        self._known: set[bytes] = set()

    def drew(self, batch: Indices, counted: bool) -> None:
        self._drawn.append(batch)
        self._known.add(batch.tobytes())
        self._rows += counted * len(batch)

    def used(self, batch: Indices) -> None:
        self._uses += len(batch)
        if (key := batch.tobytes()) not in self._known:
            self._known.add(key)
            if not (self._drawn and np.isin(batch, np.concatenate(self._drawn)).all()):
                self._rows += len(batch)

    @property
    def rows(self) -> int:
        """No epoch is worth more than 2n conditional expectations."""
        return max(self._rows, ceil(self._uses / 2))
