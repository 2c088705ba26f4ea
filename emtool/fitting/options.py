"""The options of `fit`, and their defaults."""

from dataclasses import dataclass, field, replace

from emtool.datasets.dataset import ReadOptions
from emtool.errors import InputError
from emtool.fitting.rules import NOMINAL_COMPONENTS
from emtool.models.families import has_target, require_fitting_options
from emtool.options.choices import Choices, require_read
from emtool.options.tables import Options
from emtool.support.threads import default_threads


@dataclass(frozen=True)
class FitOptions(Choices):
    """The settled options of one fit. options/tables.py has the help for each."""

    components: range | None = None
    """The numbers of components to try. If None, `fit` picks them itself."""
    model: str = "auto"
    criterion: str = "groups"
    algo: str = "auto"
    seed: int = 0
    n_init: int = 6
    tol: float | None = None
    """If None, it depends on the size of the table."""
    max_passes: int = 1000
    reg_covar: float = 0.0
    jobs: int = field(default_factory=default_threads)
    log: tuple[str, ...] = ()
    standardize: bool = False
    pca: int | None = None
    scheduler: str | None = None
    report: str | None = None
    estimates: str | None = None

    @property
    def planned_components(self) -> int:
        """The number of components for which the sample and the memory are sized."""
        return self.components[-1] if self.components else NOMINAL_COMPONENTS


def fit_options(given: Options) -> FitOptions:
    """Check the options that a user gave, and fill in the others.

    Some defaults depend on what was given. With --components they are full covariances and BIC.
    With a target, the default criterion is BIC.
    """
    require_read(given, FitOptions, ReadOptions)
    if "target" in given and "model" not in given:
        raise InputError("--target needs --model regression or --model experts")
    # Earlier releases called the default criterion "blend".
    if given.get("criterion") == "blend":
        given = {**given, "criterion": "groups"}

    implied = {"model": "full", "criterion": "bic"} if "components" in given else {}
    options = FitOptions.among(implied | given)
    require_fitting_options(options.model, given)
    if has_target(options.model):
        # "groups" wants separate components, but lines that cross overlap however real they are.
        return replace(options, criterion=given.get("criterion", "bic"))
    return options
