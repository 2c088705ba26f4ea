"""Probabilistic latent semantic analysis (Hofmann 1999): p(word | document) = Σ_k π_dk φ_kw.

An observation is one occurrence of a word. The occurrences of one word in one document share a
cell, which is a row (document, word, count) of the data. The statistic is each topic's mass on
each document, and then on each word.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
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
from emtool.models.labels import Label, table_labels
from emtool.models.mixture.entries import SUM_ROUNDING, numeric_entry
from emtool.models.rowwise import RowwiseModel
from emtool.models.use import Use
from emtool.options.tables import Options
from emtool.support.arrays import Data, Floats, Indices, Parameters

PRIOR = 0.01
"""Occurrences added to each count: a Dirichlet(1.01) prior on every row of π and of φ."""
_LISTED_COUNT = 4
"""Up to this mean count, a list of each occurrence's cell is small, and saves a search for each."""
_CELLS_AHEAD = 8
"""How far ahead of the present cell a word's row is prefetched."""
_FLOAT_BYTES = 8
_FLOATS_IN_CACHE_LINE = 8
_LEAST_PROBABILITY = 1e-100
"""A start's probabilities are raised to this, so that no occurrence is impossible."""


@compiled_methods
class TopicMaps(NamedTuple):
    """Implements `Maps` for pLSA. An occurrence's code is its posterior over the topics.

    θ and the statistic are tables, (documents + words, padded topics). In θ, the documents' rows
    hold π, and the words' rows hold φᵀ.
    """

    cells: Data  # (non-zero counts, 2): the document's and the word's row in the tables
    documents: int
    topics: int
    prior: float  # as a share of all occurrences

    def write_code(
        self, codes: Floats, j: int, theta: Floats, i: int, draws: int, key: int
    ) -> float:
        """Set codes[j, k] to p(topic k | cell i), and return ln p(word | document)."""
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
        """Add the weighted posterior to the rows of cell i's document and word."""
        document = self.cells[i, 0]
        word = self.cells[i, 1]
        _prefetch_word(self, s, i)
        for k in range(0, self.topics, LANES):
            store(s, document, k, fma(splat(weight), load(codes, j, k), load(s, document, k)))
            store(s, word, k, fma(splat(weight), load(codes, j, k), load(s, word, k)))

    def m_step(self, theta: Floats, s: Floats) -> int:
        """Normalise each document's masses over the topics, and each topic's over the words."""
        grand_total = 0.0  # It only serves to detect NaN and overflow.
        for document in range(self.documents):
            total = splat(0.0)
            for k in range(0, self.topics, LANES):
                total = total + _smoothed_masses(self, s, document, k)
            mass = lane_sum(total)
            grand_total += mass
            for k in range(0, self.topics, LANES):
                proportions = _smoothed_masses(self, s, document, k) * splat(1.0 / mass)
                store(theta, document, k, proportions)

        for k in range(0, self.topics, LANES):
            # The padding's totals start at 1, so that its entries become 0 and not 0 / 0.
            total = splat(1.0) - ones_first(self.topics - k)
            for word in range(self.documents, len(s)):
                total = total + _smoothed_masses(self, s, word, k)
            grand_total = grand_total + lane_sum(total)
            scale = splat(1.0) / total
            for word in range(self.documents, len(s)):
                store(theta, word, k, _smoothed_masses(self, s, word, k) * scale)
        return IN_DOMAIN if grand_total < 1e300 else BAD_MASS


@inlined
def _prefetch_word(maps: TopicMaps, table: Floats, i: int) -> None:
    """Start fetching the table's row for the word of a cell that comes soon after cell i.

    A pass meets the words' rows in no order that the processor can guess.
    """
    later = min(i + _CELLS_AHEAD, len(maps.cells) - 1)
    word = np.int64(maps.cells[later, 1])
    for k in range(0, maps.topics, _FLOATS_IN_CACHE_LINE):
        prefetch(np.int64(table.ctypes.data) + word * table.strides[0] + _FLOAT_BYTES * k)


@inlined
def _smoothed_masses(maps: TopicMaps, s: Floats, row: int, k: int) -> Vector:
    """Load a row's masses for the topics from k on, and add the prior.

    A stochastic algorithm's noise makes many masses negative, so T uses their absolute values.
    """
    return fma(splat(maps.prior), ones_first(maps.topics - k), magnitude(load(s, row, k)))


class _Corpus(NamedTuple):
    """The non-zero cells of the matrix of counts. Occurrences are numbered cell by cell."""

    cells: Data  # see `TopicMaps.cells`
    counts: Floats  # (cells,)
    ends: Floats  # (cells,): the running sum of the counts
    cell_of_occurrence: Indices | None  # (occurrences,), or None if it would be too long

    @classmethod
    def of(cls, data: WeightedData, documents: int) -> "_Corpus":
        """Prepare the rows (document, word, count)."""
        first_rows = [0, documents]  # In the tables, the words come after the documents.
        cells = data.values[:, :2] + first_rows
        counts = data.values[:, 2].copy()
        cell_of_occurrence = None
        if counts.mean() <= _LISTED_COUNT:
            cell_of_occurrence = np.repeat(np.arange(data.n), counts.astype(int))
        return cls(cells.astype(np.uint32), counts, np.cumsum(counts), cell_of_occurrence)


class TopicModel(RowwiseModel):
    """pLSA on given counts. n counts the occurrences, while a full pass visits each cell once."""

    knows_natural = True

    def __init__(self, kind: "Plsa", data: WeightedData, topics: int, use: Use) -> None:
        if "cells" not in data.remembered:
            data.remembered["cells"] = _Corpus.of(data, kind.documents)
        self._corpus: _Corpus = data.remembered["cells"]
        self._documents = kind.documents
        self._topics = topics

        self.n = int(self._corpus.ends[-1])
        has_repeats = self.n > data.n
        self.row_weights = self._corpus.counts if has_repeats else None
        self.code_width = topics
        self.row_cost = 50 + 4 * topics

        height = kind.documents + kind.words
        self.shape = (height, padded(topics))
        all_places = np.arange(np.prod(self.shape)).reshape(self.shape)
        self.places = all_places[:, :topics].ravel()
        self.least_batch = height
        super().__init__(use)

    def new_maps(self) -> TopicMaps:
        return TopicMaps(self._corpus.cells, self._documents, self._topics, PRIOR / self.n)

    def rows_of(self, batch: Indices) -> Indices:
        """Find the cell of each occurrence in the batch."""
        if self._corpus.cell_of_occurrence is None:
            return np.searchsorted(self._corpus.ends, batch, "right")
        return self._corpus.cell_of_occurrence.take(batch)

    def pack(self, parameters: Parameters, theta: Floats) -> None:
        table = np.vstack([parameters["proportions"], parameters["topics"].T])
        theta[:, : self._topics] = np.maximum(table, _LEAST_PROBABILITY)

    def unpack(self, theta: Floats) -> Parameters:
        table = theta[:, : self._topics]
        return {"topics": table[self._documents :].T, "proportions": table[: self._documents]}

    def rest_of_objective(self, theta: Theta) -> float:
        """The prior gives −R(θ), where R is the paper's penalty."""
        log_probabilities = self.natural(theta, theta.packed)
        return PRIOR / self.n * float(log_probabilities.sum())

    def natural(self, theta: Theta, s: Floats) -> Floats:
        """The natural parameters are the probabilities' logarithms. The padding stays 0."""
        return np.log(np.where(theta.packed > 0, theta.packed, 1.0))

    def require_valid(self, parameters: Parameters) -> None:
        if not all(_are_distributions(rows) for rows in parameters.values()):
            raise OutsideDomain("a row of the topics or the proportions is no distribution")


def _are_distributions(rows: Floats) -> bool:
    if not (rows >= 0).all():
        return False
    return bool((abs(rows.sum(axis=1) - 1) <= SUM_ROUNDING).all())


@dataclass(frozen=True)
class Plsa(StructuredKind):
    """The topic model for a corpus with these numbers of documents and of distinct words.

    θ is `topics`, (g, words), and `proportions`, (documents, g).
    """

    observations = "words"
    is_random = False

    documents: int
    words: int
    vocabulary: tuple[str, ...] = ()
    """The words' names, if the file has any."""

    @classmethod
    def own_options(cls) -> tuple[str, ...]:
        return ("components",)

    @classmethod
    def load(cls, request: DataRequest) -> Loaded:
        reading = ReadOptions.among(request.options)
        dataset, documents, words, vocabulary = read_word_counts(request.file(), reading)
        occurrences = int(dataset.data[:, 2].sum())
        settings = {"n": occurrences, "p": words, "documents": documents}
        return Loaded(dataset, cls(documents, words, vocabulary), settings)

    def components_in(self, parameters: Parameters) -> int:
        return len(parameters["topics"])

    def labels(self, parameters: Parameters, names: Sequence[str], total: float) -> list[Label]:
        """A topic is a component. Documents, and words without names, go by their positions."""
        g = len(parameters["topics"])
        labels = table_labels("topics", g, self.vocabulary or [str(j) for j in range(self.words)])
        for document, k in product(range(self.documents), range(g)):
            labels.append(Label("proportions", (document, k), k, f"document {document}"))
        return labels

    def caption(self, settings: Options, has_gaps: bool) -> str:
        shape = f"{settings['n']:,} words in {self.documents:,} × {self.words:,}"
        return f"{shape}, {self.name}, g = {settings['components']}"

    def bind(self, data: WeightedData, parameters: Parameters, use: Use) -> TopicModel:
        return TopicModel(self, data, len(parameters["topics"]), use)

    def working_bytes(self, g: int, careful: bool) -> int:
        """Allow for 30 tables of the statistic's size."""
        table_bytes = _FLOAT_BYTES * (self.documents + self.words) * padded(g)
        return 30 * table_bytes

    def random_start(self, data: Data, g: int, kind: str, seed: int) -> Parameters:
        """Draw topics as the words' frequencies times random factors, and random proportions."""
        rng = np.random.default_rng(seed)
        words = data[:, 1].astype(int)
        frequencies = PRIOR + np.bincount(words, weights=data[:, 2], minlength=self.words)
        topics = frequencies * rng.gamma(2.0, size=(g, self.words))
        proportions = rng.dirichlet(np.full(g, 2.0), self.documents)
        return {"topics": topics / topics.sum(axis=1, keepdims=True), "proportions": proportions}

    def checked(self, document: Mapping[str, Any], source: str) -> Parameters:
        g = len(np.atleast_1d(numeric_entry(document, "topics", source)))
        parameters = {
            "topics": numeric_entry(document, "topics", source, (g, self.words)),
            "proportions": numeric_entry(document, "proportions", source, (self.documents, g)),
        }
        for key, rows in parameters.items():
            if not _are_distributions(rows):
                raise InputError(f"{source}: each row of {key!r} must be 0 or more, and sum to 1")
        return parameters
