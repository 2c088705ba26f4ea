"""A kind of model before it meets data: what `run` and `compare` ask of every built-in one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

from emtool.catalogue.code import imported
from emtool.catalogue.models import STRUCTURED_MODELS
from emtool.datasets.dataset import Dataset
from emtool.datasets.rows import WeightedData
from emtool.models.base import Model
from emtool.models.labels import Label, plain_labels
from emtool.models.use import Use
from emtool.options.tables import Options
from emtool.support.arrays import Data, Parameters


class ModelKind(ABC):
    """A family of mixtures, or a structured model. It is small, as it is sent to workers."""

    observations: ClassVar[Literal["rows", "groups", "words"]] = "rows"
    """What n counts. datasets/subsets.py says how the data holds each of these."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def is_random(self) -> bool:
        """Whether algorithms get its E-step by Monte Carlo."""

    @abstractmethod
    def model(self, data: WeightedData, parameters: Parameters, use: Use) -> Model:
        """The model on this data, for one run that starts near these parameters."""

    @abstractmethod
    def working_bytes(self, g: int, careful: bool) -> int:
        """An upper estimate of a run's memory, beside the data and any per-row store."""

    @abstractmethod
    def random_start(self, data: Data, g: int, kind: str, seed: int) -> Parameters:
        """A θ with g components. `kind` is the value of --start."""

    @abstractmethod
    def checked(self, document: Mapping[str, Any], source: str) -> Parameters:
        """A valid θ from the entries of the file `source`, or an InputError that says why not."""

    def components_in(self, parameters: Parameters) -> int | None:
        """The number of components of this θ, or None if the model has no such number."""
        return None

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        """Name each number that files hold of this θ. By default its indices serve.

        `names` are those of the data's columns, and `total` is the number of observations.
        """
        return [label for key, values in parameters.items() for label in plain_labels(key, values)]

    def caption(self, settings: Options, has_gaps: bool) -> str:
        """The size and the model of a problem in a few words, for tables and figures."""
        return table_caption(settings, has_gaps)


def table_caption(settings: Options, has_gaps: bool) -> str:
    """The caption of a problem whose observations are the rows of a table."""
    gaps = " with gaps" if has_gaps else ""
    shape = f"{settings['n']:,} × {settings['p']}{gaps}"
    return f"{shape}, {settings['model']}, g = {settings['components']}"


class DataRequest(NamedTuple):
    """The data that the user named, in the two forms in which a model can ask for it."""

    options: Options
    file: Callable[[], Any]
    """Gives the path or the object in memory, unread. It refuses a built-in matrix."""
    matrix: Callable[[], Dataset]
    """Gives the rows as a mixture would get them, from a file or a built-in data set."""


class Loaded(NamedTuple):
    """A data set, and the kind of model that is sized for it."""

    dataset: Dataset
    kind: ModelKind
    settings: Options
    """What the data fixes: `n`, `p`, and anything else to record."""


class StructuredKind(ModelKind):
    """A model that is no mixture. catalogue/models.py lists them, and gives them their names."""

    @property
    def name(self) -> str:
        address = f"{type(self).__module__}:{type(self).__qualname__}"
        names = {listed: name for name, listed in STRUCTURED_MODELS.items()}
        return names[address]

    @classmethod
    @abstractmethod
    def own_options(cls) -> tuple[str, ...]:
        """The options that it reads, beyond those for reading a file and for the start.

        Any other that describes a problem, such as "components" or "pca", is refused.
        """

    @classmethod
    @abstractmethod
    def load(cls, request: DataRequest) -> Loaded:
        """Read the data, and size the model for it."""

    @abstractmethod
    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> Model:
        """The two maps on this data, usually as a `RowwiseModel`."""

    def model(self, data: WeightedData, parameters: Parameters, use: Use) -> Model:
        model = self.bind(data, parameters, use)
        model.is_random = self.is_random
        return model

    def caption(self, settings: Options, has_gaps: bool) -> str:
        if "components" in self.own_options():
            return super().caption(settings, has_gaps)
        return f"{settings['n']:,} × {settings['p']}, {self.name}"


def structured_kind(name: str) -> type[StructuredKind]:
    """The class of the structured model that --model calls by this name."""
    return imported(STRUCTURED_MODELS[name], StructuredKind)
