"""The Python API, for notebooks and scripts."""

import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from emtool.fitting.mixture import Mixture, as_source
from emtool.fitting.model_file import read_model, write_model
from emtool.fitting.outputs import output_paths
from emtool.options.tables import FIT, parsed
from emtool.store.results import Results, read_metrics, read_results
from emtool.support.files import user_path

Algorithm = str | Callable[..., Any]


def run(
    algo: Algorithm | Sequence[Algorithm] | None = None,
    dataset: str | PathLike[str] | ArrayLike | None = None,
    *,
    model: str | type | None = None,
    components: int | None = None,
    init: str | PathLike[str] | Mapping[str, ArrayLike] | None = None,
    epochs: float | None = None,
    batch_size: int | str | None = None,
    step_size: float | str | None = None,
    seed: int | None = None,
    repeats: int | None = None,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run EM algorithms on one problem, and return their metrics, as `emtool run` does.

    Below, n is the number of rows and b the batch size. A *formula* is text such as "sqrt(n)/20",
    in n and b, with + - * / **, sqrt, min and max. An option that is None takes its default, and
    the paper's two data sets bring the paper's settings as defaults.

    Parameters
    ----------
    algo : str, function or list of them, default "spider-em"
        Any of "em", "online-em", "iem", "fiem", "sem-vr", "spider-em" and "spider-em-pl", or
        "all" for those seven; "geom-spider-em", "squarem", "daarem", "auto" and "saem"; or a
        plug-in, as a generator function or "FILE.py:NAME". Brackets give one algorithm values
        of its own, as in "spider-em[step_size=0.1]" or "daarem[m=3]".
    dataset : str, path, DataFrame or array of shape (n, p), default "mnist-pca20"
        The data, a file of it, or the name of a built-in set, such as "mnist-pca20",
        "synthetic" or "patches".
    model : str or class, optional
        The Gaussian mixtures "tied", "full", "diag", "spherical" and "means"; the mixtures of
        regressions "regression" and "experts"; the topic model "plsa"; the mixed models "mixed"
        and "mixed-logit"; or a plug-in, as a class or "FILE.py:CLASS". The default is "tied",
        or "means" for "synthetic".
    components : int, optional
        The number of components g, or of topics: 12 for "mnist-pca20" and 2 for "synthetic".
        Other data needs it, unless `init` implies it or the model is a mixed one.
    init : dict or path, optional
        The starting parameters, as a dict or a JSON file: for a Gaussian mixture, "weights",
        "means" and "covariances" in scikit-learn's shapes. By default the start is random,
        except on "synthetic", whose means start at 1 and -1.
    epochs : float or formula, optional
        The budget, in epochs: 150 for "mnist-pca20", 20 for "synthetic" and 50 otherwise.
    batch_size : int or formula, optional
        The rows in a mini-batch: 100 for "mnist-pca20", "sqrt(n)/20" for "synthetic" and
        "sqrt(n)" otherwise.
    step_size : float or formula, optional
        The step size γ: 0.005 for "mnist-pca20" and 0.01 otherwise, but 1 for iEM. On
        "synthetic", Online EM, iEM, FIEM and sEM-vr default to b = 1 and the steps of their own
        theory, which configs/synthetic.yaml lists.
    seed : int, default 0
        The seed of the first run's batches. Further repeats use seed + 1, seed + 2 and so on.
    repeats : int, default 1
        The runs of each algorithm. All share one start.
    out : path, optional
        A results folder, which `load` can read. By default nothing is kept on disk.
    **options
        Any of the keywords below.

    Other Parameters
    ----------------
    passes : float, optional
        A budget in conditional expectations / n, which replaces the default of `epochs`.
    max_iterations : int, optional
        A budget in updates, likewise. Given several budgets, a run ends at the first.
    step_decay : float, default 0
        Iteration k uses the step size γ·k^(−step_decay).
    inner_steps : int or formula, optional
        The iterations in an outer loop of sEM-vr and the SPIDER-EMs: "n/b" for "synthetic" and
        "1 + n/b" otherwise.
    warmup_epochs : float, optional
        Epochs of Online EM before FIEM, sEM-vr and the SPIDER-EMs: 2 for "mnist-pca20" and 0
        otherwise.
    warmup_step_size, warmup_batch_size : number or formula, optional
        The warm-up's γ and b. By default they are the algorithm's.
    replacement : bool, default True
        Whether a batch may repeat a row.
    sweep : bool, default False
        Take batches from the shuffled rows in turn, instead of drawing them.
    double_count : bool, default False
        Have iEM and FIEM count a row twice if a batch repeats it.
    draws : int, default 10
        The draws for each row, if the model's E-step is by Monte Carlo.
    average : bool, default False
        Report a running average of the iterates in their place.
    per_algo : dict, optional
        Settings for single algorithms, such as {"iem": {"step_size": 0.5}}. It takes
        `batch_size`, `step_size`, and the keywords from `step_decay` to `average`.
    batches : path or integer array of shape (batches, b), optional
        Row indices to replay, in place of random batches. If no budget is given, the run ends
        with them.
    log_every : int, optional
        Log a row every so many iterations. By default, one in each epoch.
    estimates : path, optional
        Write each run's final parameters and their standard errors to this CSV file.
    start : {"kwedlo", "rows"}, default "kwedlo"
        How a random start is drawn: as in the paper, with means far apart; or with random rows
        as means, and the data's variances.
    init_seed : int, optional
        The seed of the random start: 15 for "mnist-pca20" and 0 otherwise.
    n : int, default 10000
        The rows of the data set "synthetic".
    target : str or int, optional
        The column of the response, which the regressions and the mixed models need.
    group : str or int, optional
        The column of the groups, which the mixed models need.
    random : str or list, optional
        The regressors that get random slopes in the model "mixed".
    reg_covar : float, default 0
        Added to the diagonal of each covariance.
    data_seed : int, default 0
        The seed of the data set "synthetic".
    mixture : dict, default {"weights": [0.2, 0.8], "means": [0.5, -0.5]}
        The scalar mixture from which "synthetic" is drawn.
    columns, exclude : str or list, optional
        The columns to use, and those to leave out: names, positions from 0, or ranges such as
        "a..f". By default all numeric columns are used, except identifiers and row counters.
    categorical : str or list, optional
        Columns of levels. "auto" takes those of text or of true and false, and is the default
        for a table with no numeric column.
    counts : str or list, optional
        Columns of counts, which are modelled as Poisson.
    na_values : str or list, optional
        Further spellings of a missing cell, such as -999.
    drop_missing : bool, default False
        Skip the rows that have a missing cell.
    keep_missing : bool, default False
        Model missing cells, by the likelihood of the others. Without this or `drop_missing`, a
        missing cell is an error.
    standardize : bool, default False
        Give each continuous column mean 0 and variance 1.
    pca : int, optional
        Project the continuous columns on this many principal axes, after any standardising.
    sheet : str or int, optional
        The sheet of a workbook. By default, the first that has numbers.
    delimiter, decimal, encoding : str, optional
        A text file's delimiter, decimal mark ("." or ",") and encoding. By default they are
        detected.
    header : bool, optional
        Whether a file's first row names the columns. By default this is detected.
    skip_lines : int, optional
        Ignore this many lines at the top of a file. By default a title is detected.
    jobs : int, optional
        The cores to use; by default, all. Only the measured seconds depend on it.
    scheduler : str, optional
        Run on the Dask cluster at this address, such as "tcp://HOST:PORT".
    force : bool, default False
        Redo the work that `out` already holds, which is otherwise reused.
    config : path, optional
        A YAML file of these options. Keywords override it.

    Returns
    -------
    pandas.DataFrame
        A row for each logged iterate, with these columns:

        - run_id, algo, dataset, seed: which run it belongs to.
        - setting_id: shared by the runs that differ only in their seed.
        - iteration, epoch, outer_loop: how far the run has got.
        - ce_count, m_steps, seconds: its conditional expectations, M-steps and time so far.
        - h_sq: the squared norm of the mean field, ‖h‖², which is 0 at a fixed point of EM.
        - neg_w: the mean log-likelihood of a row.
        - weights, eigenvalues: the mixture's weights and its covariances' eigenvalues, if any.

    Raises
    ------
    InputError
        If an option, the data or a plug-in cannot be used, or `out` cannot be written.
    RuntimeError
        If the work cannot be finished, as when a cluster is lost.

    Warns
    -----
    RuntimeWarning
        For each run that diverges. Its rows up to that point are still returned.

    Examples
    --------
    >>> import emtool
    >>> metrics = emtool.run(["em", "spider-em"], "synthetic", n=2000, epochs=10, repeats=2)
    >>> final = metrics.groupby(["algo", "seed"]).h_sq.last()
    >>> final.groupby("algo").median().idxmin()
    'spider-em'
    """
    from emtool.studies.runs import describe_divergence, describe_shortfalls, run_command

    given = options | {
        "algo": algo,
        "dataset": dataset,
        "model": model,
        "components": components,
        "init": init,
        "epochs": epochs,
        "batch_size": batch_size,
        "step_size": step_size,
        "seed": seed,
        "repeats": repeats,
        "out": out,
    }
    with TemporaryDirectory() as scratch:
        runs = run_command(given, default_out=scratch)
        run_ids = {record["run_id"] for record in runs.records}
        metrics = read_metrics(runs.folder, run_ids)
    for record in runs.records:
        if record["status"] == "diverged":
            warnings.warn(describe_divergence(record), RuntimeWarning, stacklevel=2)
    for line in describe_shortfalls(runs.records):
        logging.getLogger("emtool").warning("%s", line)
    return metrics


def compare(
    algo: Algorithm | Sequence[Algorithm] | None = None,
    dataset: str | PathLike[str] | ArrayLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Tune algorithms with equal effort and rank them, as `emtool compare` does.

    They are ranked by the passes over the data that they need to reach an accuracy ε and stay there
    for three more passes. An option that is None takes its default. With no arguments, all built-in
    algorithms are compared on the built-in suite, which takes several minutes.

    Parameters
    ----------
    algo : str, function or list of them, default "all"
        Any of "em", "online-em", "iem", "fiem", "sem-vr", "spider-em", "spider-em-pl",
        "geom-spider-em", "squarem", "daarem", "auto" and "saem"; "all" for every one of those;
        or a plug-in, as a generator function or "FILE.py:NAME". A value in brackets, as in
        "spider-em[step_size=0.1]", is fixed and not tuned.
    dataset : str, path, DataFrame or array of shape (n, p), optional
        Your own data, a file of it, or the name of a built-in set, in place of the suite.
    **options
        Any of the keywords below. Those from `model` to `skip_lines` describe `dataset`, and
        need it.

    Other Parameters
    ----------------
    problem : str or list, optional
        Problems of the suite or of `problems`, by name, or "all". The default is those of
        `problems`, or else the suite: "mnist", "mnist-full", "separated", "small", "scalar",
        "missing", "regression", "topics", "classes", "counts", "schools" and "logit". There are
        also "overlapping", and the large "patches" and "vocabulary".
    problems : dict, optional
        Your own problems by name, each a dict with `dataset` and the keywords that describe
        it, and perhaps its own `n`, `epsilon` or `score`. configs/compare.yaml has examples.
    n : int, str or list, optional
        Rank each problem at these numbers of rows. "1e3..1e6" means steps of half a decade.
    score : {"mean-field", "likelihood"}, default "mean-field"
        What must fall to ε: the squared norm of the mean field, ‖h‖²; or the nats a row below
        the best likelihood found from that start.
    epsilon : float or str, optional
        The accuracy ε, or a formula in n such as "0.1/n". The default is the problem's own, or
        else 1e-8, or 1e-4 for the likelihood.
    passes : float, default 300
        The budget of each run, in passes.
    starts : int, default 10
        The starts that score each algorithm. Tuning uses others.
    seed : int, default 0
        The scoring starts have the seeds seed, seed + 1 and so on.
    grid : dict, optional
        The values over which to tune a setting, in place of the usual ones, such as
        {"step_size": [0.01, 0.1]}. A key such as "fiem:step_size" concerns one algorithm.
    as_published : bool, default False
        Give the algorithms no help: no retreat after a bad step, and no added warm-up, sweep,
        decay or averaging.
    also_as_published : bool, optional
        Repeat everything without help, for the report in `out`. By default this is done if
        `dataset`, `problem` or `problems` is given.
    quick : bool, default False
        A reduced comparison: by default 3 starts of 120 passes, on 4,000 rows each of "mnist",
        "separated" and "scalar".
    model : str or class, optional
        The Gaussian mixtures "tied", "full", "diag", "spherical" and "means"; the mixtures of
        regressions "regression" and "experts"; the topic model "plsa"; the mixed models "mixed"
        and "mixed-logit"; or a plug-in, as a class or "FILE.py:CLASS". The default is "tied",
        or "means" for "synthetic".
    components : int, optional
        The number of components g, or of topics: 12 for "mnist-pca20" and 2 for "synthetic".
        Other data needs it, unless `init` implies it or the model is a mixed one.
    init : dict or path, optional
        The starting parameters, as a dict or a JSON file: for a Gaussian mixture, "weights",
        "means" and "covariances" in scikit-learn's shapes. All runs then share this start.
    start : {"rows", "kwedlo"}, optional
        How random starts are drawn: with random rows as means, and the data's variances; or as
        in the paper, with means far apart. The default is "rows", except on the paper's data.
    target : str or int, optional
        The column of the response, which the regressions and the mixed models need.
    group : str or int, optional
        The column of the groups, which the mixed models need.
    random : str or list, optional
        The regressors that get random slopes in the model "mixed".
    reg_covar : float, default 0
        Added to the diagonal of each covariance.
    data_seed : int, default 0
        The seed of the data set "synthetic".
    mixture : dict, default {"weights": [0.2, 0.8], "means": [0.5, -0.5]}
        The scalar mixture from which "synthetic" is drawn.
    columns, exclude : str or list, optional
        The columns to use, and those to leave out: names, positions from 0, or ranges such as
        "a..f". By default all numeric columns are used, except identifiers and row counters.
    categorical : str or list, optional
        Columns of levels. "auto" takes those of text or of true and false, and is the default
        for a table with no numeric column.
    counts : str or list, optional
        Columns of counts, which are modelled as Poisson.
    na_values : str or list, optional
        Further spellings of a missing cell, such as -999.
    drop_missing : bool, default False
        Skip the rows that have a missing cell.
    keep_missing : bool, default False
        Model missing cells, by the likelihood of the others. Without this or `drop_missing`, a
        missing cell is an error.
    standardize : bool, default False
        Give each continuous column mean 0 and variance 1.
    pca : int, optional
        Project the continuous columns on this many principal axes, after any standardising.
    sheet : str or int, optional
        The sheet of a workbook. By default, the first that has numbers.
    delimiter, decimal, encoding : str, optional
        A text file's delimiter, decimal mark ("." or ",") and encoding. By default they are
        detected.
    header : bool, optional
        Whether a file's first row names the columns. By default this is detected.
    skip_lines : int, optional
        Ignore this many lines at the top of a file. By default a title is detected.
    out : path, optional
        Write the report, tables and figures to the folder `out`/compare. By default nothing is
        kept on disk.
    jobs : int, optional
        The cores to use; by default, all. Only the measured seconds depend on it.
    scheduler : str, optional
        Run on the Dask cluster at this address, such as "tcp://HOST:PORT".
    force : bool, default False
        Redo the work that `out` already holds, which is otherwise reused.
    config : path, optional
        A YAML file of these options. Keywords override it.

    Returns
    -------
    pandas.DataFrame
        The rows of ranking.csv: one for each problem and algorithm, the fewest passes first.

        - problem, algo, settings: what ran, with the settings that tuning chose.
        - n: the number of rows; only if there are several sizes.
        - passes, passes_low, passes_high: the median passes to ε over the starts, and its 95 %
          interval, which needs six starts. A run that fails counts as inf.
        - seconds: the median time to ε, on one core.
        - reached, worse: the shares of the runs that reached ε, and that ended in a worse
          optimum than the best from their start.
        - stalled, em_rate: the share of the runs that met ε over a nat short of their limit, and
          EM's rate of convergence where they ended, from 0 to 1.
        - neg_w_gap: the median final gap to that best log-likelihood, in nats a row.
        - tuning_passes, retreats: the work of tuning, and a run's median number of retreats.

    Raises
    ------
    InputError
        If an option, the data or a plug-in cannot be used, or `out` cannot be written.
    RuntimeError
        If the work cannot be finished, as when a cluster is lost.

    Warns
    -----
    UserWarning
        For whatever makes the ranking doubtful, such as runs that end in a worse optimum.

    Examples
    --------
    >>> import numpy as np
    >>> import emtool
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(2000, 2)) + 2 * rng.integers(2, size=(2000, 1))
    >>> ranking = emtool.compare(["em", "spider-em"], X, model="full", components=2)
    >>> ranking.algo.tolist()
    ['spider-em', 'em']
    """
    from emtool.figures.compare.files import write_files
    from emtool.studies.compare.command import compare_command
    from emtool.studies.compare.remarks import remarks_on

    with TemporaryDirectory() as scratch:
        outcome = compare_command(options | {"algo": algo, "dataset": dataset}, scratch)
        is_kept = not outcome.folder.is_relative_to(scratch)
        if is_kept:
            write_files(outcome)
    for remark in remarks_on(outcome.comparisons):
        warnings.warn(remark.text, UserWarning, stacklevel=2)
    return outcome.ranking


def load(folder: str | PathLike[str]) -> Results:
    """Read a results folder, even while runs are still writing to it.

    Parameters
    ----------
    folder : path
        The `out` folder of `run`, or of the commands `emtool run`, `complexity` or `reproduce`.

    Returns
    -------
    Results
        Three DataFrames, as attributes. Any of them may be empty.

        - metrics: a row for each logged iterate, as `run` returns them.
        - runs: a row for each run, with its settings, status and final parameters.
        - complexity: a row for each trial of `emtool complexity`.

    Raises
    ------
    InputError
        If the folder is missing or damaged, holds no results or only a comparison, or has a
        newer format than this version of emtool reads.

    Examples
    --------
    >>> import emtool
    >>> metrics = emtool.run("em", "synthetic", epochs=3, out="my-results")
    >>> results = emtool.load("my-results")
    >>> results.runs.status.tolist()
    ['finished']
    """
    return read_results(user_path(folder))


def fit(
    data: str | PathLike[str] | ArrayLike,
    components: int | str | range | None = None,
    *,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> Mixture:
    """Find the clusters in a table by fitting a mixture to its rows, as `emtool fit` does.

    Given only the data, it chooses the number of components and the shape of their covariances. An
    option that is None takes its default.

    Parameters
    ----------
    data : DataFrame, array of shape (n, p), or path
        The table, or a file of it: CSV, TSV, JSON, Parquet, a workbook, .npy or IDX. The rows of
        a Dask DataFrame or array stay on its workers.
    components : int, range or str, optional
        The number of components, or a range from which `criterion` picks one, such as
        range(2, 9) or "2..8". By default it is chosen, up to 100.
    out : path, optional
        Write the model to this JSON file, which `load_model` reads. By default it is not written.
    **options
        Any of the keywords below.

    Other Parameters
    ----------------
    model : str, optional
        The covariances: "full", each of its own shape; "tied", all alike; "diag", along the
        columns' axes; "spherical"; or "auto", the best of those or of full ones shrunk towards
        their pooled shape. Or a mixture of linear regressions of `target`: "regression", with
        constant weights, or "experts", whose weights depend on the regressors. The default is
        "full" if `components` is given, and otherwise "auto".
    criterion : {"groups", "bic", "icl", "aic"}, optional
        How candidates are judged. "groups" (also called "blend") looks for separate clusters,
        and "bic" suits the estimation of a density. The default is "bic" if `components` is
        given or the model is a regression, and otherwise "groups".
    target : str or int, optional
        The column of the response, which "regression" and "experts" need.
    weights : str or int, optional
        A column that says how many times each row counts. By default each counts once.
    log : str or list, optional
        Model the logarithms of these columns. "auto" takes the skewed ones.
    reg_covar : float, default 0
        Added to the diagonal of each covariance.
    algo : str, default "auto"
        The algorithm that converges on all rows: "auto", "em", "online-em", "iem", "fiem",
        "sem-vr", "spider-em", "spider-em-pl", "geom-spider-em", "squarem", "daarem" or "saem".
        On Dask, only the first two.
    seed : int, default 0
        The seed of the starts and the batches.
    n_init : int, default 6
        The k-means starts to try for each number of components.
    tol : float, optional
        Stop when less than this is left to gain in the mean log-likelihood of a row. The default
        is 1e-5, and on up to 100,000 rows at most 0.02 in the total.
    max_passes : int, default 1000
        Give up, with a warning, after this many full passes over the data.
    columns, exclude : str or list, optional
        The columns to use, and those to leave out: names, positions from 0, or ranges such as
        "a..f". By default all numeric columns are used, except identifiers and row counters.
    categorical : str or list, optional
        Columns of levels. "auto" takes those of text or of true and false, and is the default
        for a table with no numeric column.
    counts : str or list, optional
        Columns of counts, which are modelled as Poisson.
    na_values : str or list, optional
        Further spellings of a missing cell, such as -999.
    drop_missing : bool, default False
        Skip the rows that have a missing cell.
    keep_missing : bool, default False
        Model missing cells, by the likelihood of the others. Without this or `drop_missing`, a
        missing cell is an error.
    standardize : bool, default False
        Give each continuous column mean 0 and variance 1.
    pca : int, optional
        Project the continuous columns on this many principal axes, after any standardising.
    sheet : str or int, optional
        The sheet of a workbook. By default, the first that has numbers.
    delimiter, decimal, encoding : str, optional
        A text file's delimiter, decimal mark ("." or ",") and encoding. By default they are
        detected.
    header : bool, optional
        Whether a file's first row names the columns. By default this is detected.
    skip_lines : int, optional
        Ignore this many lines at the top of a file. By default a title is detected.
    estimates : path, optional
        Write each parameter and its standard error to this CSV file.
    report : path, optional
        Write an HTML page about the clusters to this file.
    jobs : int, optional
        The cores to use; by default, all.
    scheduler : str, optional
        Fit on the Dask cluster at this address, such as "tcp://HOST:PORT". `data` must then be
        the path of Parquet parts, or a Dask DataFrame or array.

    Returns
    -------
    Mixture
        The fitted model, with its g components in order of size, the largest first.

        - components, model, columns: g, the family's name, and the columns used.
        - weights (g,), means (g, p), covariances: in scikit-learn's shapes, and after any `log`,
          `standardize` or `pca`.
        - coefficients, variances; levels, probabilities; rates: the parameters of regressions,
          of categorical columns and of counts, where the model has them.
        - log_likelihood (the mean for a row), bic, converged, warnings: how the fit went.
        - candidates: a DataFrame with a row for each number of components that was tried.
        - predict(data), predict_proba(data), score_samples(data): each row's component, its
          probabilities and its log-density. annotate(data) gives a table, and save(path)
          writes the model.

    Raises
    ------
    InputError
        If an option or the data cannot be used, or `out` or `report` cannot be written.
    RuntimeError
        If EM cannot go on with this data, or a cluster is lost.

    Warns
    -----
    UserWarning
        For whatever makes the fit doubtful, such as a tiny component or no convergence. The
        messages are also kept in the result's `warnings`.

    Examples
    --------
    >>> import numpy as np
    >>> import emtool
    >>> rng = np.random.default_rng(0)
    >>> X = np.vstack([rng.normal(0, 1, (600, 2)), rng.normal(8, 1, (400, 2))])
    >>> mixture = emtool.fit(X)
    >>> mixture.weights.round(2)
    array([0.6, 0.4])
    >>> mixture.predict(np.array([[0.0, 0.5], [8.0, 7.5]]))
    array([0, 1])
    """
    from emtool.figures.fit_files import write_fit_files
    from emtool.fitting.job import fitted

    given = parsed(options | {"components": components}, FIT)
    source = as_source(data)
    inputs = [source] if isinstance(source, Path) else []
    paths = output_paths(given, None if out is None else user_path(out), *inputs)

    with fitted(source, given, lambda candidate: None) as outcome:
        if "out" in paths:
            write_model(paths["out"], outcome.model)
        write_fit_files(outcome, paths)

    candidates = [
        {
            "components": candidate.g,
            "covariances": candidate.family.variant,
            "log_likelihood": candidate.log_likelihood,
            "criterion": candidate.criterion,
        }
        for candidate in outcome.chosen.candidates
    ]
    mixture = Mixture(outcome.model, pd.DataFrame(candidates))
    for warning in mixture.warnings:
        warnings.warn(warning, UserWarning, stacklevel=2)
    return mixture


def load_model(path: str | PathLike[str]) -> Mixture:
    """Read a fitted mixture from a model file.

    Parameters
    ----------
    path : path
        A JSON file that `fit`, `Mixture.save` or the command `emtool fit` wrote.

    Returns
    -------
    Mixture
        The model as `fit` returned it, except that its `candidates` is None.

    Raises
    ------
    InputError
        If the file is missing or damaged, or has a newer format than this version of emtool
        reads.

    Examples
    --------
    >>> import numpy as np
    >>> import emtool
    >>> rng = np.random.default_rng(0)
    >>> X = np.vstack([rng.normal(0, 1, (600, 2)), rng.normal(8, 1, (400, 2))])
    >>> emtool.fit(X, components=2).save("model.json")
    >>> mixture = emtool.load_model("model.json")
    >>> np.bincount(mixture.predict(X))
    array([600, 400])
    """
    return Mixture(read_model(user_path(path)))
