"""Probabilistic latent semantic analysis (Hofmann 1999): p(word | document) = Σ_k π_dk φ_kw.

An observation is a word's occurrence. Those of one word in one document share a row of the data,
(document, word, count). The statistic is each topic's mass on each document, and then on each word.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log
from typing import Any, NamedTuple

import numpy as np

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.rows import WeightedData
from emtool.datasets.word_counts import read_word_counts
from emtool.errors import InputError, OutsideDomain
from emtool.kernels.jit import compiled_methods, inlined
from emtool.kernels.simd import (
    LANES,
    Vector,
    fma,
    lane_sum,
    load,
    magnitude,
    ones_first,
    padded,
    prefetch,
    splat,
    store,
)
from emtool.models.base import BAD_MASS, IN_DOMAIN, Theta
from emtool.models.kind import DataRequest, Loaded, StructuredKind
from emtool.models.mixture.entries import SUM_ROUNDING, numeric_entry
from emtool.models.rowwise import RowwiseModel
from emtool.models.use import Use
from emtool.options.tables import Options
from emtool.support.arrays import Data, Floats, Indices, Parameters

PRIOR = 0.01
"""Occurrences added to each count: a Dirichlet(1.01) prior on every row of π and of φ."""
# Up to this mean count, a list of each occurrence's cell is small, and saves a search for each.
_LISTED_COUNT = 4
_AHEAD = 8  # cells


@compiled_methods
class TopicMaps(NamedTuple):
    """Implements `Maps`. The tables have a row for each document and each word, and K columns."""

    cells: Data  # (non-zeros, 2): each one's two rows in the tables
    documents: int
    topics: int
    prior: float  # as a share of all occurrences

    def write_code(
        self, codes: Floats, j: int, theta: Floats, i: int, draws: int, key: int
    ) -> float:
        document = self.cells[i, 0]
        word = self.cells[i, 1]
        total = splat(0.0)
        _prefetch_word(self, theta, i)
        for k in range(0, self.topics, LANES):
            joint = load(theta, document, k) * load(theta, word, k)
            store(codes, j, k, joint)
            total = total + joint
        probability = lane_sum(total)
        for k in range(0, self.topics, LANES):
            store(codes, j, k, load(codes, j, k) * splat(1.0 / probability))
        return log(probability)

    def add_code(self, s: Floats, weight: float, codes: Floats, j: int, i: int) -> None:
        document = self.cells[i, 0]
        word = self.cells[i, 1]
        _prefetch_word(self, s, i)
        for k in range(0, self.topics, LANES):
            store(s, document, k, fma(splat(weight), load(codes, j, k), load(s, document, k)))
            store(s, word, k, fma(splat(weight), load(codes, j, k), load(s, word, k)))

    def m_step(self, theta: Floats, s: Floats) -> int:
        overall = 0.0
        for row in range(self.documents):
            total = splat(0.0)
            for k in range(0, self.topics, LANES):
                total = total + _count(self, s, row, k)
            mass = lane_sum(total)
            overall += mass
            for k in range(0, self.topics, LANES):
                store(theta, row, k, _count(self, s, row, k) * splat(1.0 / mass))
        for k in range(0, self.topics, LANES):
            total = splat(1.0) - ones_first(self.topics - k)  # so that the padding stays 0
            for row in range(self.documents, len(s)):
                total = total + _count(self, s, row, k)
            overall = overall + lane_sum(total)
            scale = splat(1.0) / total
            for row in range(self.documents, len(s)):
                store(theta, row, k, _count(self, s, row, k) * scale)
        return IN_DOMAIN if overall < 1e300 else BAD_MASS


@inlined
def _prefetch_word(maps: TopicMaps, table: Floats, i: int) -> None:
    """A pass meets the words' rows in no order that the processor can guess."""
    word = np.int64(maps.cells[min(i + _AHEAD, len(maps.cells) - 1), 1])
    for k in range(0, maps.topics, 8):
        prefetch(np.int64(table.ctypes.data) + word * table.strides[0] + 8 * k)


@inlined
def _count(maps: TopicMaps, s: Floats, row: int, k: int) -> Vector:
    """With the prior. Noise takes many masses below 0, so T uses their sizes."""
    return fma(splat(maps.prior), ones_first(maps.topics - k), magnitude(load(s, row, k)))


class TopicModel(RowwiseModel):
    def __init__(self, family: "Plsa", data: WeightedData, topics: int, use: Use) -> None:
        if "cells" not in data.remembered:
            cells = data.values[:, :2] + [0, family.documents]
            counts = data.values[:, 2].copy()
            is_short = counts.mean() <= _LISTED_COUNT
            listed = np.repeat(np.arange(data.n), counts.astype(int)) if is_short else None
            data.remembered["cells"] = cells.astype(np.uint32), counts, np.cumsum(counts), listed
        self._cells, counts, self._ends, self._listed = data.remembered["cells"]
        self.n = int(self._ends[-1])
        self._documents = family.documents
        self.code_width = topics
        self.row_weights = counts if self.n > data.n else None
        self.shape = (family.documents + family.words, padded(topics))
        self.row_cost = 50 + 4 * topics
        self.places = np.arange(np.prod(self.shape)).reshape(self.shape)[:, :topics].ravel()
        self.least_batch = self.shape[0]
        super().__init__(use)

    def new_maps(self) -> TopicMaps:
        return TopicMaps(self._cells, self._documents, self.code_width, PRIOR / self.n)

    def rows_of(self, batch: Indices) -> Indices:
        if self._listed is None:
            return np.searchsorted(self._ends, batch, "right")
        return self._listed.take(batch)

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        both = np.vstack([parameters["proportions"], parameters["topics"].T])
        theta[:, : self.code_width] = np.maximum(both, 1e-100)

    def unpack(self, theta: Floats) -> Parameters:
        table = theta[:, : self.code_width]
        return {"topics": table[self._documents :].T, "proportions": table[: self._documents]}

    def rest_of_objective(self, theta: Theta) -> float:
        """−R(θ), the paper's penalty."""
        return PRIOR / self.n * float(self.natural(theta, theta.packed).sum())

    def natural(self, theta: Theta, s: Floats) -> Floats:
        return np.log(np.where(theta.packed > 0, theta.packed, 1.0))

    def require_valid(self, parameters: Parameters) -> None:
        if not all(map(_are_distributions, parameters.values())):
            raise OutsideDomain("a row of the topics or the proportions is no distribution")


def _are_distributions(rows: Floats) -> bool:
    return bool((rows >= 0).all() and (abs(rows.sum(axis=1) - 1) <= SUM_ROUNDING).all())


@dataclass(frozen=True)
class Plsa(StructuredKind):
    """θ is `topics`, (g, words), and `proportions`, (documents, g)."""

    observations = "words"
    is_random = False

    documents: int
    words: int

    @classmethod
    def own_options(cls) -> tuple[str, ...]:
        return ("components",)

    @classmethod
    def load(cls, request: DataRequest) -> Loaded:
        reading = ReadOptions.among(request.options)
        dataset, (documents, words) = read_word_counts(request.file(), reading)
        occurrences = int(dataset.data[:, 2].sum())
        settings = {"n": occurrences, "p": words, "documents": documents}
        return Loaded(dataset, cls(documents, words), settings)

    def components_in(self, parameters: Parameters) -> int:
        return len(parameters["topics"])

    def caption(self, settings: Options, has_gaps: bool) -> str:
        shape = f"{settings['n']:,} words in {self.documents:,} × {self.words:,}"
        return f"{shape}, {self.name}, g = {settings['components']}"

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> TopicModel:
        return TopicModel(self, data, len(parameters["topics"]), use)

    def working_bytes(self, g: int, careful: bool) -> int:
        return 8 * 30 * (self.documents + self.words) * padded(g)

    def random_start(self, data: Data, g: int, kind: str, seed: int) -> Parameters:
        """The words' frequencies times random factors, and random proportions."""
        rng = np.random.default_rng(seed)
        counts = PRIOR + np.bincount(data[:, 1].astype(int), data[:, 2], self.words)
        topics = counts * rng.gamma(2.0, size=(g, self.words))
        proportions = rng.dirichlet(np.full(g, 2.0), self.documents)
        return {"topics": topics / topics.sum(axis=1, keepdims=True), "proportions": proportions}

    def checked(self, document: Mapping[str, Any], source: str) -> Parameters:
        g = len(np.atleast_1d(numeric_entry(document, "topics", source)))
        shapes = {"topics": (g, self.words), "proportions": (self.documents, g)}
        parameters = {key: numeric_entry(document, key, source, x) for key, x in shapes.items()}
        for key in (key for key, rows in parameters.items() if not _are_distributions(rows)):
            raise InputError(f"{source}: each row of {key!r} must be 0 or more, and sum to 1")
        return parameters
