"""The recipe for a model: resolved, checked, and cheap to send to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import Any, Protocol

from emtool.datasets.rows import WeightedData
from emtool.models.base import Model, Theta
from emtool.models.mixture.term import Use
from emtool.models.numpy_model import NumpyModel
from emtool.models.scalar_pair import ScalarPairModel
from emtool.support.arrays import Data, Parameters
from emtool.support.plugins import Plugin


class Kind(Protocol):
    """A built-in model or a compiled family, before it meets data."""

    @property
    def name(self) -> str: ...

    def model(self, data: WeightedData, parameters: Parameters, use: Use) -> Model: ...

    def working_bytes(self, g: int, careful: bool) -> int: ...

    def random_start(self, data: Data, g: int, kind: str, seed: int) -> Parameters: ...

    def checked(self, document: Mapping[str, Any], source: str) -> Parameters: ...


def source_digest(plugin: Plugin | None) -> str | None:
    return plugin.digest if plugin else None


@dataclass(frozen=True)
class ModelRecipe:
    family: Kind | Plugin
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


def random_start(data: Data, family: Kind | Plugin, g: int, kind: str, seed: int) -> Parameters:
    if isinstance(family, Plugin):
        return NumpyModel(family, data, g).initial(seed)
    return family.random_start(data, g, kind, seed)
