"""The recipe for a model: resolved, checked, and cheap to send to a worker."""

from dataclasses import dataclass
from threading import Event

from emtool.datasets.rows import WeightedData
from emtool.models.base import Model, Theta
from emtool.models.kind import ModelKind
from emtool.models.numpy_model import NumpyModel
from emtool.models.scalar_pair import ScalarPairModel
from emtool.models.use import Use
from emtool.support.arrays import Data, Parameters
from emtool.support.plugins import Plugin


def source_digest(plugin: Plugin | None) -> str | None:
    """Return the SHA-256 of a plug-in's source, or None if there is no plug-in."""
    return plugin.digest if plugin else None


@dataclass(frozen=True)
class ModelRecipe:
    """All that a worker needs to build a model and its start, once it has the data."""

    family: ModelKind | Plugin
    components: int
    start: Parameters
    scalar_pair: bool = False
    """Whether to use the lighter model of the synthetic experiment's two scalar Gaussians."""

    def build(self, data: WeightedData, threads: int, cancel: Event) -> tuple[Model, Theta]:
        """Build a fresh model for one run, and return it with θ_init."""
        model: Model
        if isinstance(self.family, Plugin):
            model = NumpyModel(self.family, data.values, self.components)
        elif self.scalar_pair:
            model = ScalarPairModel(data.values, self.start)
        else:
            use = Use(threads, cancel, benchmarking=True)
            model = self.family.model(data, self.start, use)
        return model, model.theta_of(self.start)


def random_start(
    data: Data, family: ModelKind | Plugin, g: int, kind: str, seed: int
) -> Parameters:
    """Draw a θ with g components. `kind` is the value of --start, which a NumPy model ignores."""
    if isinstance(family, Plugin):
        return NumpyModel(family, data, g).initial(seed)
    return family.random_start(data, g, kind, seed)
