"""A family's terms on given data, as a `Model`."""

import copy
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
    ByRow,
    MixtureCore,
    TermPair,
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

_COPY_SHARE = 1 / 8
"""The largest share of the memory that a shuffled copy of the rows may take."""
_LEAST_WEIGHT = 1e-300
"""Weights are raised to this, so that their logarithms are finite."""


def may_be_copied(data: Data) -> bool:
    """Whether a sweep may use a shuffled copy. Larger data, such as a mapped file, stays put."""
    return data.nbytes <= _COPY_SHARE * memory_limit()


class MixtureModel(MixtureBase):
    """A mixture of any terms, on rows in this process.

    θ and the statistic are flat arrays. Each has a head of g numbers, padded to whole vectors: the
    weights' logarithms in θ, and the masses in the statistic. A part for each term follows.

    The terms may choose their kernels and their coordinates to suit the given `parameters`.
    """

    core: MixtureCore

    def __init__(
        self,
        terms: Sequence[Term],
        mass_floor: float,
        data: WeightedData,
        parameters: Parameters,
        use: Use,
    ) -> None:
        self.terms = terms
        self.data = data
        self._mass_floor = mass_floor
        self._use = use
        self.n = data.n
        self.g = len(parameters["weights"])
        self.row_weights = data.weights
        self.least_batch = 10 * max(self.g, data.width)

        self.bindings = [term.bind(data, parameters, use) for term in terms]
        self.knows_natural = all(binding.knows_natural for binding in self.bindings)
        self.fixed_parameters = tuple(name for term in terms for name in term.fixed_parameters)

        # These lists say where the head ends, and then where each term's part does.
        head_size = padded(self.g)
        theta_sizes = [binding.theta_size for binding in self.bindings]
        statistic_sizes = [binding.size for binding in self.bindings]
        self._theta_ends = list(accumulate(theta_sizes, initial=head_size))
        self._s_ends = list(accumulate(statistic_sizes, initial=head_size))
        self.statistic_length = self._s_ends[-1]

        self.core = self._new_core(data)
        self.code_width = self.g if self.core.linear else self.statistic_length
        # The last θ that was given from outside. T takes the fixed parameters from it.
        self._latest = Theta(aligned_zeros(self._theta_ends[-1]), parameters)

    def _new_core(self, data: WeightedData) -> MixtureCore:
        """Make a core on these rows, with scratch space for one thread."""
        # The terms' kernels are nested in pairs, as TermPair(first, TermPair(second, third)).
        kernels = self.bindings[-1].new_kernels()
        for binding in reversed(self.bindings[:-1]):
            kernels = TermPair(binding.new_kernels(), kernels, binding.theta_size, binding.size)
        rows_at_once = min(binding.rows_at_once for binding in self.bindings)
        return MixtureCore(
            term=kernels,
            cells=Cells.of(data.values),
            block=Block.of(self.g, rows_at_once),
            g=self.g,
            linear=all(binding.linear for binding in self.bindings),
            fixed_weights="weights" in self.fixed_parameters,
            mass_floor=self._mass_floor,
            work_done=np.zeros(2, np.int64),
        )

    def _parts(self, values: Floats, ends: list[int]) -> Iterator[tuple[Binding, Floats]]:
        """Pair each binding with a view of its part of `values`, cut along the last axis."""
        parts = [values[..., start:stop] for start, stop in pairwise(ends)]
        return zip(self.bindings, parts, strict=True)

    def _joined(self, head: Floats, parts: list[Floats]) -> Floats:
        """Lay out a head, (g,), its padding and the terms' parts as one flat array."""
        padding = np.zeros(padded(self.g) - self.g)
        return np.concatenate([head, padding, *parts])

    def unpacked(self, packed: Floats) -> Theta:
        """Pair a θ that the core's M-step has just written with its named parameters."""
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
        packed[:] = self._latest.packed  # The M-step does not write the fixed parameters.
        self.require_domain(maximise(self.core, packed, s))
        return self.unpacked(packed)

    def theta_of(self, parameters: Parameters) -> Theta:
        packed = aligned_zeros(self._theta_ends[-1])
        packed[: self.g] = np.log(np.maximum(parameters["weights"], _LEAST_WEIGHT))
        for binding, part in self._parts(packed, self._theta_ends):
            binding.pack(parameters, part)
        self._latest = Theta(packed, parameters)
        return self._latest

    def _new_pass(self, data: WeightedData, summing: bool) -> SegmentedPass:
        """Prepare a threaded pass over these rows. Without `summing`, it makes no statistic."""
        # The first thread borrows the scratch space of the model's core. Any others get their own.
        unused_cores = [self.core._replace(cells=Cells.of(data.values))]

        def new_kernel() -> Callable[..., None]:
            core = unused_cores.pop() if unused_cores else self._new_core(data)
            return partial(sum_segments, core)

        size = self.statistic_length
        row_cost = round(size * max(binding.touched for binding in self.bindings))
        use = self._use
        return SegmentedPass(new_kernel, data.n, size, use.threads, use.cancel, summing, row_cost)

    @cached_property
    def _summing_pass(self) -> SegmentedPass:
        return self._new_pass(self.data, summing=True)

    def reorder_rows(self, rows_at: Callable[[Indices], Indices]) -> bool:
        """Switch to a reordered copy of the rows, unless they are weighted or too large."""
        values = self.data.values
        if self.row_weights is not None or not may_be_copied(values):
            return False
        reordered = np.empty(values.shape, values.dtype)
        for chunk in row_chunks(self.n, self.data.width):
            rows = rows_at(np.arange(chunk.start, chunk.stop))
            # The default mode, "raise", would write to a buffer first.
            np.take(values, rows, axis=0, out=reordered[chunk], mode="clip")
        self.data = WeightedData(reordered, has_gaps=self.data.has_gaps)
        self.core = self.core._replace(cells=Cells.of(reordered))
        vars(self).pop("_summing_pass", None)  # A cached pass would still read the old rows.
        return True

    def on_sample(self, sample: WeightedData) -> "MixtureModel":
        model = copy.copy(self)
        model.data = sample
        model.n = sample.n
        model.row_weights = sample.weights
        model.core = self.core._replace(cells=Cells.of(sample.values))
        vars(model).pop("_summing_pass", None)
        return model

    def by_row(self, data: WeightedData, **more: Floats) -> ByRow:
        """Collect the rows' weights and their order for a pass, with any `more` of its fields."""
        weights = NO_VALUES if data.weights is None else data.weights
        by_gaps = any(binding.by_gaps for binding in self.bindings)
        order = data.order_by_gaps if by_gaps else NO_INDICES
        return ByRow(weights, order, **more)

    def full_pass(self, theta: Theta, codes: Floats | None = None) -> FullPass:
        """Compute s̄(θ), and fill in any `codes`, (n, code_width).

        With linear terms a row's code is its responsibilities, which the same pass can write.
        Otherwise it is the row's whole statistic, which takes a second pass.
        """
        if codes is not None and self.core.linear:
            by_row = self.by_row(self.data, responsibilities=codes)
        else:
            by_row = self.by_row(self.data)
        sums, log_sum = self._summing_pass.totals(theta.packed, by_row)
        if codes is not None and not self.core.linear:
            write_statistics(self.core, codes, theta.packed, np.arange(self.n))
        self.require_domain(IN_DOMAIN)  # This raises any error that the kernels have met.

        def neg_w() -> float:
            left_out = [binding.outside_logits(theta.parameters, None) for binding in self.bindings]
            return log_sum / self.data.total + float(sum(left_out))

        return FullPass(sums / self.data.total, neg_w)

    def maximised(self, responsibilities: Floats) -> Parameters:
        # Terms that are not linear read θ even when the responsibilities are given, so it must be
        # packed for them.
        theta = self._latest if self.core.linear else self.theta_of(self._latest.parameters)
        by_row = self.by_row(self.data, given=np.ascontiguousarray(responsibilities, float))
        sums, _ = self._summing_pass.totals(theta.packed, by_row)
        return self.T(sums / self.data.total).parameters

    def score(
        self, theta: Theta, data: WeightedData, responsibilities: Floats, log_densities: Floats
    ) -> None:
        by_row = self.by_row(data, responsibilities=responsibilities, log_densities=log_densities)
        self._new_pass(data, summing=False).totals(theta.packed, by_row)
        if len(log_densities):
            for binding in self.bindings:
                log_densities += binding.outside_logits(theta.parameters, data.values)

    def row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        return self.to_paper(self.own_row_statistics(packed, batch))

    def own_row_statistics(self, packed: Floats, batch: Indices) -> Floats:
        statistics = aligned_zeros(len(batch), self.statistic_length)
        write_statistics(self.core, statistics, packed, batch)
        return statistics

    def rounding(self, parameters: Parameters) -> float:
        return max(binding.rounding(parameters) for binding in self.bindings)

    def keeps_digits(self, parameters: Parameters) -> bool:
        return all(binding.keeps_digits(parameters) for binding in self.bindings)

    def natural(self, theta: Theta, s: Floats) -> Floats:
        theta_parts = self._parts(theta.packed, self._theta_ends)
        s_parts = self._parts(s, self._s_ends)
        parts = []
        for (binding, theta_part), (_, s_part) in zip(theta_parts, s_parts, strict=True):
            parts.append(binding.natural(theta.parameters, theta_part, s_part))
        log_weights = theta.packed[: self.g]
        return self._joined(log_weights, parts)

    def statistic_behind(self, parameters: Parameters) -> Floats | None:
        parts = [binding.statistic_behind(parameters) for binding in self.bindings]
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        return self._joined(parameters["weights"], known)

    @property
    def places(self) -> Indices:
        places = [np.arange(self.g)]
        for binding, start in zip(self.bindings, self._s_ends[:-1], strict=True):
            places.append(start + binding.places)
        return np.concatenate(places)

    def to_paper(self, s: Floats) -> Floats:
        """Convert statistics, along the last axis, to the g masses and then each term's part."""
        parts = [binding.to_paper(part) for binding, part in self._parts(s, self._s_ends)]
        return np.concatenate([s[..., : self.g], *parts], axis=-1)

    @cached_property
    def _paper_ends(self) -> list[int]:
        """Where the masses and each term's part end, in a statistic in the paper's coordinates."""
        sizes = [len(binding.to_paper(np.zeros(binding.size))) for binding in self.bindings]
        return list(accumulate(sizes, initial=self.g))

    def from_paper(self, s: Floats) -> Floats:
        masses = s[: self.g]
        paper_parts = self._parts(s, self._paper_ends)
        parts = [binding.from_paper(part, masses) for binding, part in paper_parts]
        return self._joined(masses, parts)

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
