"""The options of `fit`, and their defaults."""

from dataclasses import dataclass, field, replace

from emtool.datasets.dataset import ReadOptions
from emtool.errors import InputError
from emtool.models.families import has_target, require_fitting_options
from emtool.options.choices import Choices, require_read
from emtool.options.tables import Options
from emtool.support.threads import default_threads


@dataclass(frozen=True)
class FitOptions(Choices):
    components: range | None = None
    model: str = "auto"
    criterion: str = "groups"
    algo: str = "auto"
    seed: int = 0
    n_init: int = 6
    tol: float = 1e-5
    max_passes: int = 1000
    reg_covar: float = 0.0
    jobs: int = field(default_factory=default_threads)
    log: tuple[str, ...] = ()
    standardize: bool = False
    pca: int | None = None
    scheduler: str | None = None
    report: str | None = None


def fit_options(options: Options) -> FitOptions:
    """Given --components, the defaults are full covariances and BIC."""
    require_read(options, FitOptions, ReadOptions)
    implied = {"model": "full", "criterion": "bic"} if "components" in options else {}
    if "target" in options and "model" not in options:
        raise InputError("--target needs --model regression or --model experts")
    if options.get("criterion") == "blend":  # the default's name in earlier releases
        options = {**options, "criterion": "groups"}
    chosen = FitOptions.among(implied | options)
    require_fitting_options(chosen.model, options)
    if has_target(chosen.model):  # lines that cross overlap, however real they are
        return replace(chosen, criterion=options.get("criterion", "bic"))
    return chosen
