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
    return plugin.digest if plugin else None


@dataclass(frozen=True)
class ModelRecipe:
    family: ModelKind | Plugin
    components: int
    start: Parameters
    scalar_pair: bool = False

    def build(self, data: WeightedData, threads: int, cancel: Event) -> tuple[Model, Theta]:
        """A fresh model, and θ_init."""
        model: Model
        if isinstance(self.family, Plugin):
            model = NumpyModel(self.family, data.values, self.components)
        elif self.scalar_pair:
            model = ScalarPairModel(data.values, self.start)
        else:
            model = self.family.model(data, self.start, Use(threads, cancel, benchmarking=True))
        return model, model.theta_of(self.start)


def random_start(
    data: Data, family: ModelKind | Plugin, g: int, kind: str, seed: int
) -> Parameters:
    if isinstance(family, Plugin):
        return NumpyModel(family, data, g).initial(seed)
    return family.random_start(data, g, kind, seed)
