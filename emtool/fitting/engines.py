"""Choosing the fastest model class that computes a given mixture faithfully."""

import numpy as np

from emtool.algorithms.catalogue import traits_of
from emtool.fitting.sample import sample_size
from emtool.models import gaussian, wide
from emtool.models.base import Theta
from emtool.models.centred import model as centred
from emtool.models.centred.model import CentredModel
from emtool.models.families import FAMILIES
from emtool.models.families.family import MATRICES, SHARED, VARIANCES
from emtool.models.gaussian import GaussianModel
from emtool.models.rows import WeightedData
from emtool.models.safeguards import AS_IN_THE_PAPER, Safeguards
from emtool.models.wide import WideModel
from emtool.support.arrays import NO_ROWS, NO_VALUES, Data, Floats, Parameters
from emtool.support.machine import require_memory

Engine = GaussianModel | CentredModel | WideModel

# Times 1e-16, the error in a component's logits: of the worst one, and on average over the rows.
_WORST_CANCELLATION, _MEAN_CANCELLATION = 1e11, 1e8
_FAINT_BLUR = 0.02
_FEW_CELLS = 50_000  # up to here the centred kernels do all the work, and no others are compiled


def precision_diagonals(family: str, parameters: Parameters) -> Floats:
    """Λ_jj for each component, (g, p), or 1 row if they share it; inf if Σ is singular."""
    kind, p = FAMILIES[family], parameters["means"].shape[1]
    if kind.layout == VARIANCES:
        return 1 / kind.variances(parameters)
    try:
        if p >= wide.LEAST_COLUMNS:
            roots = np.array(
                list(map(wide.upper_root, parameters["covariances"].reshape(-1, p, p)))
            )
        else:
            roots = np.linalg.inv(
                np.linalg.cholesky(parameters["covariances"].reshape(-1, p, p))
            ).mT
    except (np.linalg.LinAlgError, ArithmeticError):
        return np.full((1, p), np.inf)
    return np.square(roots[..., -1:] if kind.conditional else roots).sum(axis=-1)


def expansion_holds(
    family: str, parameters: Parameters, centre: Floats, guards: Safeguards
) -> bool:
    """Whether `GaussianModel`, with moments about one centre and plain floors, is right for θ."""
    kind = FAMILIES[family]
    pools = guards.pooling or parameters["weights"].min() < guards.least_mass
    if guards.correlation != 1 or (pools and kind.layout != SHARED):
        return False
    precisions = precision_diagonals(family, parameters)
    squares = np.square(parameters["means"] - centre) + kind.variances(parameters)
    with np.errstate(all="ignore"):
        cancellation = (squares * precisions).sum(axis=1)
        mean = parameters["weights"] @ cancellation
        blur = (precisions * guards.blur).sum(axis=1).max()
    return bool(
        cancellation.max() < _WORST_CANCELLATION
        and mean < _MEAN_CANCELLATION
        and blur < _FAINT_BLUR
    )


def is_wide(family: str, p: int) -> bool:
    kind = FAMILIES[family]
    return p >= wide.LEAST_COLUMNS and kind.layout != VARIANCES and not kind.conditional


def is_small(summary: WeightedData) -> bool:
    return summary.data.size <= _FEW_CELLS and summary.data.shape[1] < wide.LEAST_COLUMNS


def engine_for(
    family: str,
    summary: WeightedData,
    parameters: Parameters,
    guards: Safeguards,
    threads: int,
    expanding: bool = True,
    sampling: bool = False,
) -> Engine:
    """`sampling` insists on one that has mini-batches, and `expanding` allows `GaussianModel`."""
    means = parameters["means"]
    blas = is_wide(family, means.shape[1]) and not (summary.has_gaps or sampling)
    if blas and FAMILIES[family].layout == MATRICES:
        return WideModel(family, summary, means, guards, threads)
    plain = expanding and not summary.has_gaps and summary.weights is None and not is_small(summary)
    if plain and expansion_holds(family, parameters, summary.centre, guards):
        return GaussianModel(family, summary, len(means), guards, threads)
    if blas:
        return WideModel(family, summary, means, guards, threads)
    return CentredModel(family, summary, len(means), guards, threads, origins=means)


def start_from(
    family: str, summary: WeightedData, shares: Floats, guards: Safeguards, threads: int
) -> Parameters:
    """The M-step for given responsibilities, (n, g)."""
    if summary.has_gaps or not is_wide(family, summary.data.shape[1]):
        model = CentredModel(family, summary, shares.shape[1], guards)
        return model.ascend(shares, 0.0, 0).theta.parameters
    shares = np.asarray(shares, float)
    means = (shares.T.astype(summary.data.dtype) @ summary.data) / (
        shares.sum(axis=0)[:, None] + 1e-300
    )
    blas = WideModel(family, summary, means, guards, threads)
    return blas.parameters_of(blas.statistic_of(shares))


def _bytes_needed(family: str, g: int, p: int, has_gaps: bool, sampling: bool) -> int:
    if is_wide(family, p) and not (has_gaps or sampling):
        return wide.working_bytes(g, p)
    return max(centred.working_bytes(family, g, p), gaussian.working_bytes(family, g, p))


def require_room(family: str, algo: str, n: int, g: int, p: int, has_gaps: bool = False) -> None:
    traits = traits_of(algo)
    stored = n * g * ((p + 1) ** 2 if has_gaps else 1) if traits.stores_rows else 0
    start = min(n, sample_size(g, p)) * (8 * p + 12 * g)
    require_memory(
        _bytes_needed(family, g, p, has_gaps, traits.samples) + 8 * (stored + start),
        f"a {family} mixture of {g:,} components on {n:,} × {p:,} values",
        "use fewer components or columns (PCA), or diagonal covariances",
    )


class Scorer:
    """Responsibilities and log-densities under one θ, for any rows."""

    def __init__(self, family: str, parameters: Parameters, threads: int) -> None:
        self._family, self._parameters, self._threads = family, parameters, threads
        weights, means = parameters["weights"], parameters["means"]
        # A centre that depends on the model alone, and that a far-off component does not move.
        order = np.argsort(means, axis=0)
        middle = (np.cumsum(weights[order], axis=0) < 0.5).sum(axis=0).clip(max=len(means) - 1)
        columns = np.arange(means.shape[1])
        self._centre = means[order[middle, columns], columns]
        self._ready: dict[tuple[bool, bool], tuple[Engine, Theta]] = {}

    def __call__(
        self, rows: Data, has_gaps: bool = False, shares: bool = True, logs: bool = True
    ) -> tuple[Floats, Floats]:
        """(m, g) and (m,); empty if not asked for."""
        summary = WeightedData(rows, self._centre, has_gaps=has_gaps)
        out = (
            np.empty((len(rows), len(self._parameters["weights"]))) if shares else NO_ROWS,
            np.empty(len(rows)) if logs else NO_VALUES,
        )
        if len(rows):
            engine, theta = self._engine(summary)
            engine.score(theta, summary, *out)
        return out

    def filled(self, rows: Data) -> Floats:
        """With each missing cell replaced by its mean given the row's others."""
        summary, result = WeightedData(rows, self._centre, has_gaps=True), np.array(rows, float)
        if len(rows):
            engine, theta = self._engine(summary)
            assert isinstance(engine, CentredModel)
            engine.score(theta, summary, NO_ROWS, NO_VALUES, result)
        return result

    def _engine(self, rows: WeightedData) -> tuple[Engine, Theta]:
        key = rows.has_gaps, is_small(rows)
        if key not in self._ready:
            # The engine's own rows play no part in scoring; a few keep it cheap to build.
            few = WeightedData(
                rows.data[: _FEW_CELLS // rows.data.shape[1] + 1], self._centre, None, key[0]
            )
            engine = engine_for(self._family, few, self._parameters, AS_IN_THE_PAPER, self._threads)
            self._ready[key] = engine, engine.theta_of(self._parameters)
        return self._ready[key]
