"""The kinds of column that a mixture can have, beside the continuous ones.

The options, the readers, the families, the model file and Dask all follow this table. In the data
matrix the continuous columns come first, and then each kind in the order of `COLUMN_KINDS`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class ColumnKind:
    """Columns that users name with one option, and that one term models."""

    option: str
    """The flag without its dashes, which is also the keyword and the key in a config."""
    metavar: str = "LIST"
    help: str
    noun: str
    """As in "Using 2 count columns"."""
    term: str
    """The address of the `FittableTerm` that models these columns."""
    file_key: str
    """The key under which the model file lists these columns."""


@dataclass(frozen=True, kw_only=True)
class NumericKind(ColumnKind):
    """A kind whose cells are read as numbers, and then checked."""

    is_invalid: Callable[[Any], Any]
    """Marks the bad cells of an array. It must be False at NaN, which is a missing cell."""
    complaint: str
    """What follows a bad cell's value in the error: the fault, and then the remedy."""


CATEGORICAL = ColumnKind(
    option="categorical",
    metavar="LIST|auto",
    help="Columns of levels; auto takes those of text or true and false.",
    noun="categorical",
    term="emtool.models.categorical:Categorical",
    file_key="levels",
)
"""The one kind that is read as text. Its cells become the numbers of their levels."""

# A new kind goes last, because stored models and results depend on this order.
NUMERIC_KINDS = (
    NumericKind(
        option="counts",
        help="Columns of counts, which are modelled as Poisson.",
        noun="count",
        term="emtool.models.poisson:Poisson",
        file_key="counts",
        is_invalid=lambda cells: (cells < 0) | (cells % 1 > 0),
        complaint="is not a count; make it a whole number, 0 or more",
    ),
)

COLUMN_KINDS = (CATEGORICAL, *NUMERIC_KINDS)
