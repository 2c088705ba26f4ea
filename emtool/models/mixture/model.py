"""A family's terms on given data, as a `Model`."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import OutsideDomain
from emtool.kernels.cells import Cells
from emtool.kernels.segments import SegmentedPass
from emtool.kernels.simd import padded
from emtool.models.base import IN_DOMAIN, FullPass, Theta
from emtool.models.mixture.base import MixtureBase
from emtool.models.mixture.binding import Binding
from emtool.models.mixture.core import (
    Block,
    Both,
    ByRow,
    MixtureCore,
    maximise,
    sum_segments,
    write_statistics,
)
from emtool.models.mixture.entries import are_weights
from emtool.models.mixture.term import Term
from emtool.models.use import Use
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

_COPY_SHARE = 1 / 8  # of the memory


def may_be_copied(data: Data) -> bool:
    """For a sweep. Larger data, such as a mapped file, is read where it lies."""
    return data.nbytes <= _COPY_SHARE * memory_limit()


class MixtureModel(MixtureBase):
    core: MixtureCore

    def __init__(
        self,
        terms: Sequence[Term],
        mass_floor: float,
        data: WeightedData,
        parameters: Parameters,
        use: Use,
    ) -> None:
        """Its terms may choose their kernels and their coordinates to suit these parameters."""
        self.terms = terms
        self._mass_floor = mass_floor
        self.data = data
        self._use = use
        self.n = data.n
        self.g = len(parameters["weights"])
        self.row_weights = data.weights
        self.bindings = [term.bind(data, parameters, use) for term in terms]
        self._theta_ends, self._s_ends = (
            list(accumulate(sizes, initial=padded(self.g)))
            for sizes in zip(*((x.theta_size, x.size) for x in self.bindings), strict=True)
        )
        self.fixed_parameters = tuple(name for term in terms for name in term.fixed_parameters)
        self.least_batch = 10 * max(self.g, data.width)
        self.statistic_length = self._s_ends[-1]
        self.core = self._new_core(data)
        self.code_width = self.g if self.core.linear else self.statistic_length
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
            self._mass_floor,
            np.zeros(2, np.int64),
        )

    def _parts(self, values: Floats, ends: list[int]) -> Iterator[tuple[Binding, Floats]]:
        parts = (values[..., start:stop] for start, stop in pairwise(ends))
        return zip(self.bindings, parts, strict=True)

    def _with_head(self, head: Floats, parts: list[Floats]) -> Floats:
        return np.concatenate([head, np.zeros(padded(self.g) - self.g), *parts])

    def unpacked(self, packed: Floats) -> Theta:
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
        return self.unpacked(packed)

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

        size = self.statistic_length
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

    def by_row(self, data: WeightedData, **more: Floats) -> ByRow:
        by_gaps = any(binding.by_gaps for binding in self.bindings)
        weights = NO_VALUES if data.weights is None else data.weights
        return ByRow(weights, data.order_by_gaps if by_gaps else NO_INDICES, **more)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        outputs = {"responsibilities": codes} if codes is not None and self.core.linear else {}
        sums, log_sum = self._sweep.totals(theta.packed, self.by_row(self.data, **outputs))
        if codes is not None and not outputs:
            write_statistics(self.core, codes, theta.packed, np.arange(self.n))
        self.require_domain(IN_DOMAIN)

        def neg_w() -> float:
            outside = sum(x.outside_logits(theta.parameters, None) for x in self.bindings)
            return log_sum / self.data.total + float(outside)

        return FullPass(sums / self.data.total, neg_w)

    def maximised(self, responsibilities: Floats) -> Parameters:
        theta = self._latest if self.core.linear else self.theta_of(self._latest.parameters)
        by_row = self.by_row(self.data, given=np.ascontiguousarray(responsibilities, float))
        return self.T(self._sweep.totals(theta.packed, by_row)[0] / self.data.total).parameters

    def score(
        self, theta: Theta, data: WeightedData, responsibilities: Floats, log_densities: Floats
    ) -> None:
        by_row = self.by_row(data, responsibilities=responsibilities, log_densities=log_densities)
        self._sweep_over(data, summing=False).totals(theta.packed, by_row)
        for binding in self.bindings if len(log_densities) else ():
            log_densities += binding.outside_logits(theta.parameters, data.values)

    def row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        each = aligned_zeros(len(batch), self.statistic_length)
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
        spectra = [term.eigenvalues(parameters) for term in self.terms]
        known = [spectrum for spectrum in spectra if spectrum is not None]
        return np.concatenate(known) if known else None

    def require_valid(self, parameters: Parameters) -> None:
        if not are_weights(parameters["weights"]):
            raise OutsideDomain("the weights are not positive numbers that sum to 1")
        for term in self.terms:
            term.require_valid(parameters)

    def public(self, parameters: Parameters) -> Parameters:
        for term in self.terms:
            parameters = term.public(parameters)
        return parameters
