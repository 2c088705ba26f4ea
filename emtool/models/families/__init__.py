"""The families of Gaussian mixtures, a file each."""

from emtool.models.families.diagonal import Diagonal
from emtool.models.families.experts import Experts
from emtool.models.families.family import Family
from emtool.models.families.full import Full
from emtool.models.families.means import Means
from emtool.models.families.regression import Regression
from emtool.models.families.spherical import Spherical
from emtool.models.families.tied import Tied

FAMILIES: dict[str, Family] = {
    kind.name: kind() for kind in (Full, Tied, Diagonal, Spherical, Means, Regression, Experts)
}
