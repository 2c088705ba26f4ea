"""The recipe for a model: resolved, checked, and cheap to send to a worker."""

from dataclasses import dataclass
from threading import Event

from emtool.models import gaussian
from emtool.models.base import Model, Theta
from emtool.models.centred import model as centred
from emtool.models.centred.model import CentredModel
from emtool.models.gaussian import GaussianModel, Safeguards
from emtool.models.kwedlo import kwedlo_start
from emtool.models.numpy_model import NumpyModel
from emtool.models.row_start import row_start
from emtool.models.rows import WeightedData
from emtool.models.scalar_pair import ScalarPairModel
from emtool.support.arrays import Data, Parameters
from emtool.support.plugins import Plugin


def name_of(choice: str | Plugin) -> str:
    return choice.name if isinstance(choice, Plugin) else choice


def source_digest(choice: str | Plugin | None) -> str | None:
    return choice.digest if isinstance(choice, Plugin) else None


@dataclass(frozen=True)
class ModelRecipe:
    family: str | Plugin
    components: int
    start: Parameters
    reg_covar: float = 0.0
    scalar_pair: bool = False

    def build(self, summary: WeightedData, threads: int, cancel: Event) -> tuple[Model, Theta]:
        """A fresh model, and θ_init."""
        model: Model
        if isinstance(self.family, Plugin):
            model = NumpyModel(self.family, summary.data, self.components)
        else:
            safeguards = Safeguards(self.reg_covar)
            kind = CentredModel if summary.has_gaps else GaussianModel
            model = kind(self.family, summary, self.components, safeguards, threads, cancel)
            if self.scalar_pair and isinstance(model, GaussianModel):
                model = ScalarPairModel(model, self.start)
        return model, model.theta_of(self.start)


def random_start(data: Data, family: str | Plugin, g: int, kind: str, seed: int) -> Parameters:
    if isinstance(family, Plugin):
        return NumpyModel(family, data, g).initial(seed)
    return (kwedlo_start if kind == "kwedlo" else row_start)(data, family, g, seed)


def run_bytes(family: str, g: int, p: int, has_gaps: bool) -> int:
    return (centred if has_gaps else gaussian).working_bytes(family, g, p)
