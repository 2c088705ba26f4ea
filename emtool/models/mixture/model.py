"""A family's terms on given data, as a `Model`."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.kernels.cells import Cells
from emtool.kernels.jit import compiled_methods, kernel, subroutine
from emtool.kernels.segments import SegmentedPass
from emtool.kernels.simd import padded
from emtool.models.base import IN_DOMAIN, FullPass, Model, Theta
from emtool.models.batch_em import iterate_em
from emtool.models.mixture.core import (
    Block,
    Both,
    ByRow,
    MixtureCore,
    maximise,
    sum_rows,
    sum_segments,
    write_statistics,
)
from emtool.models.mixture.term import Binding, Use
from emtool.support.arrays import (
    NO_INDICES,
    NO_VALUES,
    Data,
    Floats,
    Indices,
    Parameters,
    aligned_zeros,
    row_chunks,
)
from emtool.support.machine import memory_limit

if TYPE_CHECKING:
    from emtool.models.mixture.family import Family

_COPY_SHARE = 1 / 8  # of the memory


def may_be_copied(data: Data) -> bool:
    """For a sweep. Larger data, such as a mapped file, is read where it lies."""
    return data.nbytes <= _COPY_SHARE * memory_limit()


class MixtureBase(Model):
    """A model whose rows each come from one of g components."""

    @property
    @abstractmethod
    def places(self) -> Indices:
        """The entries of a statistic that are no padding, which depends on the CPU."""

    @abstractmethod
    def score(
        self, theta: Theta, data: WeightedData, responsibilities: Floats, log_densities: Floats
    ) -> None:
        """Fill in those of these rows, (m, g) and (m,), unless the array is empty."""

    @abstractmethod
    def maximised(self, responsibilities: Floats) -> Parameters:
        """The M-step for given responsibilities, (n, g)."""


class BatchFit(NamedTuple):
    theta: Theta
    history: Floats
    """The mean log-likelihood at each iterate. The last is that of `theta`."""
    by_row: ByRow
    stepped: Callable[[], Theta]
    """One more M-step, to be asked for at most once."""


class MixtureModel(MixtureBase):
    core: MixtureCore

    def __init__(
        self, family: "Family", data: WeightedData, parameters: Parameters, use: Use
    ) -> None:
        """Its terms may choose their kernels and their coordinates to suit these parameters."""
        self.family = family
        self.data = data
        self._use = use
        self.n = data.n
        self.g = len(parameters["weights"])
        self.row_weights = data.weights
        self.bindings = [term.bind(data, parameters, use) for term in family.terms]
        self._theta_ends, self._s_ends = (
            list(accumulate(sizes, initial=padded(self.g)))
            for sizes in zip(*((x.theta_size, x.size) for x in self.bindings), strict=True)
        )
        self.fixed_parameters = family.terms[0].fixed_parameters
        self.least_batch = 10 * max(self.g, data.width)
        self.core = self._new_core(data)
        self.code_width = self.g if self.core.linear else self._s_ends[-1]
        self._latest = Theta(aligned_zeros(self._theta_ends[-1]), parameters)

    def _new_core(self, data: WeightedData) -> MixtureCore:
        *others, last = self.bindings
        term = last.new_kernels()
        for binding in reversed(others):
            term = Both(binding.new_kernels(), term, binding.theta_size, binding.size)
        return MixtureCore(
            term,
            Cells.of(data.values),
            Block.of(self.g, min(binding.rows_at_once for binding in self.bindings)),
            self.g,
            all(binding.linear for binding in self.bindings),
            "weights" in self.fixed_parameters,
            self.family.mass_floor,
            np.zeros(2, np.int64),
        )

    def _parts(self, values: Floats, ends: list[int]) -> Iterator[tuple[Binding, Floats]]:
        parts = (values[..., start:stop] for start, stop in pairwise(ends))
        return zip(self.bindings, parts, strict=True)

    def _with_head(self, head: Floats, parts: list[Floats]) -> Floats:
        return np.concatenate([head, np.zeros(padded(self.g) - self.g), *parts])

    def _unpacked(self, packed: Floats) -> Theta:
        parameters = {"weights": np.exp(packed[: self.g])}
        for binding, part in self._parts(packed, self._theta_ends):
            parameters |= binding.unpack(part)
        fixed = {name: self._latest.parameters[name] for name in self.fixed_parameters}
        return Theta(packed, parameters | fixed)

    def require_domain(self, status: int) -> None:
        for binding in self.bindings:
            binding.require_sound()
        super().require_domain(status)

    def T(self, s: Floats) -> Theta:
        packed = aligned_zeros(self._theta_ends[-1])
        packed[:] = self._latest.packed  # it holds whatever T leaves as it is
        self.require_domain(maximise(self.core, packed, s))
        return self._unpacked(packed)

    def theta_of(self, parameters: Parameters) -> Theta:
        packed = aligned_zeros(self._theta_ends[-1])
        packed[: self.g] = np.log(np.maximum(parameters["weights"], 1e-300))
        for binding, part in self._parts(packed, self._theta_ends):
            binding.pack(parameters, part)
        self._latest = Theta(packed, parameters)
        return self._latest

    def _sweep_over(self, data: WeightedData, summing: bool) -> SegmentedPass:
        spare = [self.core._replace(cells=Cells.of(data.values))]

        def new_kernel() -> Callable[..., None]:
            return partial(sum_segments, spare.pop() if spare else self._new_core(data))

        size = self._s_ends[-1]
        (threads, cancel, *_) = self._use
        cost = round(size * max(binding.touched for binding in self.bindings))
        return SegmentedPass(new_kernel, data.n, size, threads, cancel, summing, cost)

    @cached_property
    def _sweep(self) -> SegmentedPass:
        return self._sweep_over(self.data, summing=True)

    def reorder_rows(self, rows_at: Callable[[Indices], Indices]) -> bool:
        values = self.data.values
        if self.row_weights is not None or not may_be_copied(values):
            return False
        copy = np.empty(values.shape, values.dtype)
        for chunk in row_chunks(self.n, self.data.width):
            rows = rows_at(np.arange(chunk.start, chunk.stop))
            np.take(values, rows, axis=0, out=copy[chunk], mode="clip")  # "raise" would buffer
        self.data = WeightedData(copy, has_gaps=self.data.has_gaps)
        self.core = self.core._replace(cells=Cells.of(copy))
        vars(self).pop("_sweep", None)
        return True

    def _by_row(self, data: WeightedData, **more: Floats) -> ByRow:
        by_gaps = any(binding.by_gaps for binding in self.bindings)
        weights = NO_VALUES if data.weights is None else data.weights
        return ByRow(weights, data.order_by_gaps if by_gaps else NO_INDICES, **more)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        outputs = {"responsibilities": codes} if codes is not None and self.core.linear else {}
        sums, log_sum = self._sweep.totals(theta.packed, self._by_row(self.data, **outputs))
        if codes is not None and not outputs:
            write_statistics(self.core, codes, theta.packed, np.arange(self.n))
        self.require_domain(IN_DOMAIN)

        def neg_w() -> float:
            outside = sum(x.outside_logits(theta.parameters, None) for x in self.bindings)
            return log_sum / self.data.total + float(outside)

        return FullPass(sums / self.data.total, neg_w)

    def maximised(self, responsibilities: Floats) -> Parameters:
        theta = self._latest if self.core.linear else self.theta_of(self._latest.parameters)
        by_row = self._by_row(self.data, given=np.ascontiguousarray(responsibilities, float))
        return self.T(self._sweep.totals(theta.packed, by_row)[0] / self.data.total).parameters

    def score(
        self, theta: Theta, data: WeightedData, responsibilities: Floats, log_densities: Floats
    ) -> None:
        by_row = self._by_row(data, responsibilities=responsibilities, log_densities=log_densities)
        self._sweep_over(data, summing=False).totals(theta.packed, by_row)
        for binding in self.bindings if len(log_densities) else ():
            log_densities += binding.outside_logits(theta.parameters, data.values)

    @classmethod
    def batch_em(
        cls,
        family: "Family",
        data: WeightedData,
        start: Parameters | Floats,
        tol: float,
        most_passes: int,
        by_row: bool = False,
    ) -> BatchFit:
        """On one thread and in one compiled call, from θ or from responsibilities, (n, g)."""
        wanted = {}
        if not isinstance(start, dict):
            wanted["given"] = np.ascontiguousarray(start, float)
            start = family.identical_components(data, start.shape[1])
        model = cls(family, data, start, Use(careful=True, single_call=True))
        if by_row:
            wanted["responsibilities"] = np.empty((data.n, model.g))
            wanted["log_densities"] = np.empty(data.n)
        theta = model.theta_of(start).packed
        s = aligned_zeros(model._s_ends[-1])
        steps = _Steps(model.core, theta, s, data.n, data.total, model._by_row(data))
        rows = model._by_row(data, **wanted)
        history = np.full(most_passes + 1, np.nan)
        status, count = _batch_em(steps, rows, tol, history)
        model.require_domain(status)
        return BatchFit(model._unpacked(theta), history[1:count], rows, partial(model.T, s))

    def row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        each = aligned_zeros(len(batch), self._s_ends[-1])
        write_statistics(self.core, each, packed, batch)
        return self.to_paper(each)

    def keeps_digits(self, parameters: Parameters) -> bool:
        return all(binding.keeps_digits(parameters) for binding in self.bindings)

    def natural(self, theta: Theta, s: Floats) -> Floats:
        both = zip(self._parts(theta.packed, self._theta_ends), pairwise(self._s_ends), strict=True)
        parts = [x.natural(theta.parameters, own, s[a:b]) for (x, own), (a, b) in both]
        return self._with_head(theta.packed[: self.g], parts)

    def statistic_behind(self, parameters: Parameters) -> Floats | None:
        parts = [binding.statistic_behind(parameters) for binding in self.bindings]
        known = [part for part in parts if part is not None]
        return self._with_head(parameters["weights"], known) if len(known) == len(parts) else None

    @property
    def places(self) -> Indices:
        parts = (x.places + at for x, at in zip(self.bindings, self._s_ends, strict=False))
        return np.concatenate([np.arange(self.g), *parts])

    def to_paper(self, s: Floats) -> Floats:
        """The masses, and then each term's part. It works along the last axis."""
        parts = (binding.to_paper(part) for binding, part in self._parts(s, self._s_ends))
        return np.concatenate([s[..., : self.g], *parts], axis=-1)

    @cached_property
    def _paper_ends(self) -> list[int]:
        sizes = (len(binding.to_paper(np.zeros(binding.size))) for binding in self.bindings)
        return list(accumulate(sizes, initial=self.g))

    def from_paper(self, s: Floats) -> Floats:
        masses = s[: self.g]
        parts = [x.from_paper(part, masses) for x, part in self._parts(s, self._paper_ends)]
        return self._with_head(masses, parts)

    def eigenvalues(self, parameters: Parameters) -> Floats | None:
        return self.family.terms[0].eigenvalues(parameters)

    def require_valid(self, parameters: Parameters) -> None:
        self.family.require_valid(parameters)

    def public(self, parameters: Parameters) -> Parameters:
        return self.family.public(parameters)


@compiled_methods
class _Steps(NamedTuple):
    """Implements `EMSteps` in place."""

    core: MixtureCore
    theta: Floats
    s: Floats
    n: int
    total: float
    plain: ByRow

    def expect(self) -> float:
        return _mean_over_rows(self, self.plain)

    def maximise(self) -> int:
        return maximise(self.core, self.theta, self.s)


@subroutine
def _mean_over_rows(steps: _Steps, by_row: ByRow) -> float:
    log_sum = sum_rows(steps.core, steps.s, steps.theta, 0, steps.n, by_row)
    for i in range(len(steps.s)):
        steps.s[i] /= steps.total
    return log_sum / steps.total


@kernel
def _batch_em(steps: _Steps, by_row: ByRow, tol: float, history: Floats) -> tuple[int, int]:
    status = IN_DOMAIN
    count = 1
    for _ in range(2 if len(by_row.given) else 0):  # the second is about the first one's θ
        _mean_over_rows(steps, by_row)
        status = steps.maximise()
    if status == IN_DOMAIN and len(history) > 1:
        status, count = iterate_em(steps, tol, history)
    if status == IN_DOMAIN and len(by_row.log_densities):
        weights, order, given, responsibilities, log_densities = by_row
        _mean_over_rows(steps, ByRow(weights, order, given[:0], responsibilities, log_densities))
    return status, count
