"""A fitted mixture for use from Python."""

import warnings
from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.formats import is_dask
from emtool.fitting.model_file import SavedModel, write_model
from emtool.fitting.prediction.annotation import Annotation, Wanted
from emtool.options.choices import require_read
from emtool.options.tables import PREDICT, Options, parsed
from emtool.support.arrays import Floats
from emtool.support.files import require_output, user_path
from emtool.support.threads import default_threads, serial_blas


def as_source(data: Any) -> Any:
    return user_path(data) if isinstance(data, str | PathLike) else data


class Mixture:
    """What `emtool.fit` and `emtool.load_model` return.

    `data` is a DataFrame, an array or a path, in the units of the file that was fitted. Keywords
    are the options of `emtool predict`. A Dask DataFrame or array gives a lazy one.
    """

    # Each parameter of the model is an attribute. Those that it does not have are None.
    weights: Floats
    means: Floats | None = None
    covariances: Floats | None = None
    coefficients: Floats | None = None
    variances: Floats | None = None
    probabilities: Floats | None = None
    rates: Floats | None = None

    def __init__(self, saved: SavedModel, candidates: pd.DataFrame | None = None) -> None:
        self._saved = saved
        public = saved.family.public(saved.parameters)
        self.model: str = saved.family.name
        self.columns: list[str] = list(saved.layout.columns)
        self.components: int = len(public["weights"])
        for name, values in public.items():
            setattr(self, name, values)
        levels = saved.layout.levels_by_place()
        self.levels = {self.columns[place]: list(names) for place, names in levels.items()}
        self.log_likelihood = saved.facts.get("log_likelihood")
        self.bic = saved.facts.get("bic")
        self.converged = saved.facts.get("converged")
        self.warnings = saved.facts.get("warnings", [])
        self.candidates = candidates
        """A row for each number of components tried; None for a loaded model."""

    def __repr__(self) -> str:
        return f"<Mixture of {self.components} ({self.model}) on {len(self.columns)} column(s)>"

    def annotate(self, data: Any, **options: Any) -> pd.DataFrame:
        """The table that `emtool predict` writes, with a DataFrame's own index."""
        return self._answer(data, options, lambda frame: frame)

    def predict(self, data: Any, **options: Any) -> NDArray[np.int64]:
        """Each row's most probable component, or −1 for a row that was dropped."""
        return self._answer(data, options, lambda x: x["label"].fillna(-1).to_numpy(np.int64))

    def predict_proba(self, data: Any, **options: Any) -> Floats:
        names = [f"p_{k}" for k in range(self.components)]
        return self._answer(
            data, dict(probabilities=True, **options), lambda x: x[names].to_numpy()
        )

    def score_samples(self, data: Any, **options: Any) -> Floats:
        """Each row's log-density, after any transform."""
        options = dict(log_density=True, **options)
        return self._answer(data, options, lambda x: x["log_density"].to_numpy())

    def _answer(self, data: Any, options: dict[str, Any], pick: Callable[[Any], Any]) -> Any:
        model = self._saved
        given = parsed(options, PREDICT)
        require_read(given, ReadOptions, Wanted)
        if not is_dask(data):
            return pick(_annotated(model, given, as_source(data), is_part=False))
        from emtool.fitting.prediction.on_dask import lazily

        return lazily(lambda part: pick(_annotated(model, given, part, is_part=True)), data)

    def save(self, path: str | PathLike[str]) -> None:
        require_output(user_path(path))
        write_model(user_path(path), self._saved)


def _annotated(model: SavedModel, given: Options, data: Any, is_part: bool) -> pd.DataFrame:
    reading = ReadOptions.among(given)
    threads = 1 if is_part else default_threads()
    if isinstance(data, pd.DataFrame) and not len(data):  # no cell shows how long its lists are
        entries = (
            x for x in model.layout.columns if x not in data and x.rpartition("[")[0] in data
        )
        data = data.assign(**dict.fromkeys(entries, 0.0))
    with serial_blas():
        annotation = Annotation(model, data, reading, Wanted.among(given), threads, is_part)
        frame = pa.concat_tables(annotation.tables()).to_pandas()
    for warning in annotation.warnings:
        warnings.warn(warning, UserWarning, stacklevel=4)
    return frame.set_axis(data.index) if isinstance(data, pd.DataFrame | pd.Series) else frame
