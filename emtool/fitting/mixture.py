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
from emtool.fitting.prediction.annotation import Annotation, WantedColumns
from emtool.options.choices import require_read
from emtool.options.tables import PREDICT, Options, parsed
from emtool.support.arrays import Floats
from emtool.support.files import require_output, user_path
from emtool.support.threads import default_threads, serial_blas
from emtool.support.wording import counted


def as_source(data: Any) -> Any:
    """Turn the name of a file into a Path, and leave any other data as it is."""
    return user_path(data) if isinstance(data, str | PathLike) else data


class Mixture:
    """A fitted mixture model, as `emtool.fit` and `emtool.load_model` return it.

    Get one from those functions, and do not construct it yourself. `predict`, `predict_proba`,
    `score_samples` and `annotate` apply it to rows, old or new, and `save` writes it to a file.

    Below, g is the number of components, which `fit` numbers from 0 by size, the largest first,
    and p is the number of continuous columns, or of principal axes if `pca` was given. The
    parameters describe the data after any `log`, `standardize` and `pca`. The methods take data
    in its original units, and apply those steps themselves. A parameter that the model does not
    have is None.

    Attributes
    ----------
    components : int
        The number of components, g.
    model : str
        The family, such as "full", "regression" or "diag + categorical + poisson".
    columns : list of str
        The columns that the model uses: the continuous ones, with any target last, then the
        categorical ones, and then the counts. Columns without names are given by their positions,
        such as "0".
    weights : ndarray of shape (g,)
        Each component's share of the rows. The shares add up to 1.
    means : ndarray of shape (g, p), or None
        Each component's means of the continuous columns. "regression" has none.
    covariances : ndarray, or None
        The covariances of the continuous columns, in scikit-learn's shapes: (g, p, p) for "full"
        and "experts", (p, p) for "tied", (g, p) for "diag" and (g,) for "spherical".
        "regression" has none.
    coefficients : ndarray of shape (g, p), or None
        For "regression" and "experts", each component's line: the intercept, and then the slopes
        on the p - 1 regressors. `standardize` does not change their units.
    variances : ndarray of shape (g,), or None
        For "regression" and "experts", the variance of the target about each line.
    levels : dict of str to list of str
        The levels of each categorical column. It is empty if there is no such column.
    probabilities : ndarray of shape (g, number of levels in all), or None
        Each level's probability within each component, column after column in the order of
        `levels`.
    rates : ndarray of shape (g, number of count columns), or None
        Each component's Poisson mean of each column of counts.
    log_likelihood : float
        The mean log-likelihood of a row of the fitted data.
    bic : float
        The Bayesian information criterion, as scikit-learn defines it. Lower is better.
    converged : bool
        Whether the fit met `tol` within `max_passes`.
    warnings : list of str
        Whatever made the fit doubtful, such as a tiny component.
    candidates : DataFrame, or None
        A row for each number of components that was tried, with the columns "components",
        "covariances", "log_likelihood" and "criterion". The lowest criterion won. A model that
        was loaded from a file has None.

    Examples
    --------
    >>> import numpy as np
    >>> import emtool
    >>> rng = np.random.default_rng(0)
    >>> X = np.vstack([rng.normal(0, 1, (600, 2)), rng.normal(8, 1, (400, 2))])
    >>> mixture = emtool.fit(X, components=2)
    >>> mixture.weights.round(2)
    array([0.6, 0.4])
    >>> mixture.means.shape, mixture.covariances.shape
    ((2, 2), (2, 2, 2))
    >>> new_rows = np.array([[0.0, 0.5], [8.0, 7.5]])
    >>> mixture.predict(new_rows)
    array([0, 1])
    >>> mixture.predict_proba(new_rows).round(2)
    array([[1., 0.],
           [0., 1.]])
    """

    weights: Floats
    means: Floats | None = None
    covariances: Floats | None = None
    coefficients: Floats | None = None
    variances: Floats | None = None
    probabilities: Floats | None = None
    rates: Floats | None = None

    def __init__(self, saved: SavedModel, candidates: pd.DataFrame | None = None) -> None:
        self._saved = saved
        parameters = saved.family.public(saved.parameters)
        self.model: str = saved.family.name
        self.columns: list[str] = list(saved.layout.columns)
        self.components: int = len(parameters["weights"])
        for name, values in parameters.items():
            setattr(self, name, values)
        levels = saved.layout.levels_by_place()
        self.levels = {self.columns[place]: list(names) for place, names in levels.items()}

        self.log_likelihood = saved.facts.get("log_likelihood")
        self.bic = saved.facts.get("bic")
        self.converged = saved.facts.get("converged")
        self.warnings = saved.facts.get("warnings", [])
        self.candidates = candidates

    def __repr__(self) -> str:
        columns = counted(len(self.columns), "column")
        return f"<Mixture of {self.components} ({self.model}) on {columns}>"

    def annotate(self, data: Any, **options: Any) -> pd.DataFrame:
        """Make a table of each row's component and more, as the command `emtool predict` does.

        Parameters
        ----------
        data : DataFrame, array with n rows, or path
            The rows, or a file of them, in the units of the data that was fitted. The model's
            columns are found by name, and any others are ignored. If one side has no names, they
            are matched by position. A regression's target may be absent. A Dask DataFrame or
            array gives a lazy result.
        **options
            Any of the keywords below.

        Other Parameters
        ----------------
        probabilities : bool, default False
            Add each component's probability.
        log_density : bool, default False
            Add the mixture's log-density.
        impute : bool, default False
            Add the model's columns, with each missing cell filled in by its mean, or its likeliest
            level, given the row's other cells. This implies `keep_missing`, unless `drop_missing`
            is given.
        keep : str or list, optional
            Copy these columns of the input: names, positions from 0, or ranges such as "a..f".
        drop_missing : bool, default False
            Give no answer for a row that has a missing cell. The row keeps its place.
        keep_missing : bool, default False
            Judge such a row by its other cells. Without this or `drop_missing`, a missing cell is
            an error, even if the model was fitted with one of them. Regressions do not allow it,
            and a model with `pca` allows no gap in a continuous column.
        na_values : str or list, optional
            Spellings of a missing cell, such as -999, besides those that were given to `fit`.
        columns, exclude : str or list, optional
            The columns to take as the model's, in the order of its `columns`; and those to pass
            over when matching by position.
        categorical, counts : str or list, optional
            These are never needed, and may name only columns that were fitted as such.
        sheet, delimiter, decimal, encoding, header, skip_lines : optional
            How to read a file, as in `emtool.fit`.

        Returns
        -------
        DataFrame
            A row for each of the input's n rows, in order, with the input's index if it has one.
            A blank or dropped row has missing values. The columns are:

            - those of `keep`, with "_input" added to a name that would clash;
            - "label": the most probable component, from 0;
            - "p_0", "p_1", ..., with `probabilities`;
            - "log_density", with `log_density`;
            - "prediction" and "prediction_sd", for "regression" and "experts": the target's mean
              and standard deviation, given the regressors alone;
            - the model's own columns, with `impute`.

        Raises
        ------
        InputError
            If an option or the data cannot be used, as when a column of the model is absent.

        Warns
        -----
        UserWarning
            If a categorical column has a level that the fit never saw. It counts as missing.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import emtool
        >>> rng = np.random.default_rng(0)
        >>> X = np.vstack([rng.normal(0, 1, (600, 2)), rng.normal(8, 1, (400, 2))])
        >>> mixture = emtool.fit(pd.DataFrame(X, columns=["x", "y"]), components=2)
        >>> new_rows = pd.DataFrame({"name": ["a", "b"], "x": [1.0, 8.0], "y": [1.0, np.nan]})
        >>> mixture.annotate(new_rows, keep="name", impute=True).round()
          name  label    x    y
        0    a      0  1.0  1.0
        1    b      1  8.0  8.0
        """
        return self._apply(data, options, lambda frame: frame)

    def predict(self, data: Any, **options: Any) -> NDArray[np.int64]:
        """Find each row's most probable component.

        Parameters
        ----------
        data : DataFrame, array with n rows, or path
            The rows, in the units of the data that was fitted. `annotate` says how the model's
            columns are found. A Dask DataFrame or array gives a lazy Dask array.
        **options
            The keywords of `annotate` that say how to read the data. If cells are missing, give
            `keep_missing=True` or `drop_missing=True`.

        Returns
        -------
        ndarray of int64, of shape (n,)
            The components, from 0 to g - 1, or -1 for a blank or dropped row. A regression uses
            the target too where the data has it; `annotate` gives its predictions of the target.

        Raises
        ------
        InputError
            If an option or the data cannot be used.
        """
        return self._apply(data, options, _labels)

    def predict_proba(self, data: Any, **options: Any) -> Floats:
        """Compute the probability that each row belongs to each component.

        Parameters
        ----------
        data : DataFrame, array with n rows, or path
            The rows, as for `predict`.
        **options
            The keywords of `annotate` that say how to read the data, such as `keep_missing`.

        Returns
        -------
        ndarray of shape (n, g)
            The probabilities, which add up to 1 in each row. A blank or dropped row has NaN.

        Raises
        ------
        InputError
            If an option or the data cannot be used.
        """
        names = [f"p_{k}" for k in range(self.components)]
        options = dict(probabilities=True, **options)
        return self._apply(data, options, lambda frame: frame[names].to_numpy())

    def score_samples(self, data: Any, **options: Any) -> Floats:
        """Compute the mixture's log-density at each row. A low value marks an unusual row.

        Parameters
        ----------
        data : DataFrame, array with n rows, or path
            The rows, as for `predict`.
        **options
            The keywords of `annotate` that say how to read the data, such as `keep_missing`.

        Returns
        -------
        ndarray of shape (n,)
            The natural logarithm of the density of each row, after any `log`, `standardize` and
            `pca`. For "regression" that is the density of the target given the regressors, and
            for "experts" that of both together. It is NaN for a blank or dropped row, and for one
            that lacks the model's target.

        Raises
        ------
        InputError
            If an option or the data cannot be used.
        """
        options = dict(log_density=True, **options)
        return self._apply(data, options, lambda frame: frame["log_density"].to_numpy())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to a JSON file, which `emtool.load_model` and `emtool predict` read.

        The file holds the model as it was fitted or loaded, except for `candidates`. It is written
        whole or not at all.

        Parameters
        ----------
        path : path
            The file to write. An existing file is replaced.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        file = user_path(path)
        require_output(file)
        write_model(file, self._saved)

    def _apply(
        self, data: Any, options: dict[str, Any], extract: Callable[[pd.DataFrame], Any]
    ) -> Any:
        """Annotate the data, and `extract` the answer from that table; lazily for Dask's data."""
        model = self._saved
        given = parsed(options, PREDICT)
        require_read(given, ReadOptions, WantedColumns)
        if not is_dask(data):
            return extract(_annotate(model, given, as_source(data), is_part=False))

        from emtool.fitting.prediction.on_dask import map_lazily

        return map_lazily(lambda part: extract(_annotate(model, given, part, is_part=True)), data)


def _labels(frame: pd.DataFrame) -> NDArray[np.int64]:
    return frame["label"].fillna(-1).to_numpy(np.int64)


def _annotate(model: SavedModel, given: Options, data: Any, is_part: bool) -> pd.DataFrame:
    """Make the table of predictions for data in this process, or for one of Dask's partitions."""
    reading = ReadOptions.among(given)
    threads = 1 if is_part else default_threads()
    if isinstance(data, pd.DataFrame) and not len(data):
        data = _with_list_entries(data, model.layout.columns)

    with serial_blas():
        annotation = Annotation(model, data, reading, WantedColumns.among(given), threads, is_part)
        frame = pa.concat_tables(annotation.tables()).to_pandas()
    for warning in annotation.warnings:
        # The user's call is three frames up, past `Mixture._apply` and the public method.
        warnings.warn(warning, UserWarning, stacklevel=4)

    if isinstance(data, pd.DataFrame | pd.Series):
        return frame.set_axis(data.index)
    return frame


def _with_list_entries(empty: pd.DataFrame, model_columns: tuple[str, ...]) -> pd.DataFrame:
    """Add to a frame without rows the model's columns, such as "v[0]", that come from its lists.

    The reader cannot make those columns itself, as no cell shows how long the lists are.
    """
    entries = {}
    for name in model_columns:
        list_name = name.rpartition("[")[0]
        if name not in empty and list_name in empty:
            entries[name] = 0.0
    return empty.assign(**entries)
