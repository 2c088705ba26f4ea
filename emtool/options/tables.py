"""Every option's name, parser and help, shared by flags, YAML configs and the Python API."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from emtool.catalogue.algorithms import BUILT_IN
from emtool.catalogue.column_kinds import COLUMN_KINDS
from emtool.catalogue.models import MODEL_NAMES
from emtool.errors import InputError, unknown_name
from emtool.options import values as v

Options = dict[str, Any]
"""Checked values, by their options' names."""

_LONGEST_SHOWN = 60
"""An error message quotes at most this many characters of a refused value."""


class Option(NamedTuple):
    """How to read one option, and how --help shows it."""

    parse: v.Parser
    """Checks and converts a value, or raises a ValueError that says what the value must be."""
    metavar: str
    """The value's placeholder in the help. For a switch, it is any flag that turns it off."""
    help: str
    """The help text, which is empty if the option has no flag."""


def _mapping(value: Any) -> Options:
    if not isinstance(value, Mapping):
        raise ValueError("a mapping of names to values")
    return dict(value)


def _filled_mapping(value: Any) -> Options:
    mapping = _mapping(value)
    if not mapping:
        raise ValueError("a mapping with at least one entry")
    return mapping


def _per_algo(value: Any) -> dict[str, Options]:
    """Parse a mapping from algorithms' names to their own tuning options."""
    return {
        str(algo): parsed(_mapping(entry), TUNING, f"per_algo: {algo}")
        for algo, entry in _mapping(value).items()
    }


# These groups of options are shared among commands.

READING = {
    "columns": Option(v.columns, "LIST", "Columns to use: names, positions from 0, or A..B."),
    "exclude": Option(v.columns, "LIST", "Columns to leave out, written in the same way."),
    **{kind.option: Option(v.columns, kind.metavar, kind.help) for kind in COLUMN_KINDS},
    "na_values": Option(v.cells, "LIST", "Further spellings of a missing cell, such as -999."),
    "drop_missing": Option(v.switch, "", "Skip rows that have a missing cell."),
    "keep_missing": Option(v.switch, "", "Model missing cells, by the likelihood of the others."),
    "sheet": Option(v.word, "NAME", "The sheet of a workbook.  [default: the first with numbers]"),
    "delimiter": Option(v.delimiter, "CHAR", "The delimiter, if it is not detected."),
    "decimal": Option(v.one_of(".", ","), "CHAR", "The decimal mark, if it is not detected."),
    "encoding": Option(v.encoding, "NAME", "The text encoding, if it is not detected."),
    "header": Option(v.switch, "--no-header", "Whether the first row names the columns."),
    "skip_lines": Option(v.seed, "N", "Ignore this many lines at the top of the file."),
}

PREPARING = {
    "standardize": Option(v.switch, "", "Give each column mean 0 and variance 1."),
    "pca": Option(v.count, "N", "Project on the top N principal axes."),
}

TUNING = {
    "batch_size": Option(v.or_formula(v.count), "B", "Rows in a mini-batch, b."),
    "step_size": Option(v.or_formula(v.positive), "GAMMA", "The step size, γ."),
    "step_decay": Option(v.non_negative, "A", "Iteration k uses the step size γ·k^(−A)."),
    "inner_steps": Option(v.or_formula(v.count), "K", "Iterations in an outer loop, k_in."),
    "warmup_epochs": Option(v.non_negative, "E", "Epochs of Online EM first, k_switch."),
    "warmup_step_size": Option(
        v.or_formula(v.positive), "GAMMA", "The warm-up's γ.  [default: --step-size]"
    ),
    "warmup_batch_size": Option(
        v.or_formula(v.count), "B", "The warm-up's b.  [default: --batch-size]"
    ),
    "replacement": Option(v.switch, "--no-replacement", "Whether a batch may repeat a row."),
    "sweep": Option(v.switch, "", "Batches go through the shuffled rows in turn."),
    "double_count": Option(v.switch, "", "iEM and FIEM count a repeated row twice."),
    "draws": Option(v.count, "M", "Draws for each row of a Monte Carlo E-step.  [default: 10]"),
    "average": Option(v.switch, "", "Report a running average of the iterates."),
}

EXECUTION = {
    "out": Option(v.text, "DIR", "The results folder.  [default: results]"),
    "jobs": Option(v.count, "N", "Cores to use.  [default: all]"),
    "scheduler": Option(v.text, "URL", "Run on the Dask cluster at tcp://HOST:PORT."),
    "force": Option(v.switch, "", "Redo work that the folder already holds."),
}

_ALGORITHMS = {
    "algo": Option(
        v.algorithms,
        "LIST",
        f"Any of {', '.join(BUILT_IN)}, FILE.py:NAME, each perhaps with [NAME=VALUE]; "
        "or all, the paper's seven.",
    ),
    "epochs": Option(v.or_formula(v.positive), "E", "The budget, in epochs."),
    "passes": Option(v.positive, "P", "The budget, in conditional expectations / n."),
    "max_iterations": Option(v.count, "K", "The budget, in updates of Ŝ."),
    **TUNING,
    "per_algo": Option(_per_algo, "", ""),
    "seed": Option(v.seed, "S", "Repeats and trials use seeds S, S + 1, …  [default: 0]"),
}

ESTIMATES = Option(v.text, "FILE.csv", "Write each parameter with its standard error.")

TARGET = Option(v.word, "COLUMN", "The response of --model regression or experts.")

PROBLEM = {
    "dataset": Option(
        v.path_or_array, "NAME|FILE", "mnist-pca20 (default), synthetic, patches, or a file."
    ),
    "n": Option(v.count, "N", "Rows of the synthetic data set."),
    "data_seed": Option(v.seed, "S", "The seed of the synthetic data set.  [default: 0]"),
    "mixture": Option(_mapping, "", ""),
    "model": Option(
        v.name_or_class,
        "NAME",
        f"{', '.join(MODEL_NAMES)}, or FILE.py:CLASS, perhaps with [NAME=VALUE].",
    ),
    "target": TARGET._replace(help="The response of a regression or a mixed model."),
    "group": Option(v.word, "COLUMN", "The groups of --model mixed or mixed-logit."),
    "random": Option(v.columns, "LIST", "Regressors with random slopes, for --model mixed."),
    "components": Option(v.count, "G", "The number of components, or of topics."),
    "reg_covar": Option(v.non_negative, "R", "Added to the covariance's diagonal.  [default: 0]"),
    "init": Option(
        v.path_or_mapping, "FILE.json", "θ_init, such as weights, means and covariances."
    ),
    "start": Option(
        v.one_of("kwedlo", "rows"),
        "NAME",
        "Random starts: kwedlo, the paper's; or rows, with the data's variances.",
    ),
}

# Each command has one table. An entry after a shared group replaces the group's of that name.

RUN = {
    **PROBLEM,
    "init_seed": Option(v.seed, "S", "The seed of the random start."),
    **_ALGORITHMS,
    "repeats": Option(v.count, "R", "Runs of each algorithm.  [default: 1]"),
    "batches": Option(v.path_or_array, "FILE.npy", "Replay these row indices, one batch a row."),
    "log_every": Option(v.count, "N", "A metrics row every N iterations.  [default: each epoch]"),
    "estimates": ESTIMATES,
    **EXECUTION,
    **PREPARING,
    **READING,
}

COMPLEXITY = {
    "n": Option(v.series(whole=True), "LIST", "Sizes: 1e3,5e4, or 1e3..1e6 in half-decade steps."),
    "epsilon": Option(v.series(whole=False), "LIST", "Accuracies ε, written in the same way."),
    "hit": Option(
        v.one_of("first", "stays"),
        "NAME",
        "When ε is reached: at its first hit, as in the paper (default), or where it stays for "
        "three passes.",
    ),
    "trials": Option(v.count, "T", "Trials for each size."),
    "preset": Option(
        v.one_of("paper", "same-settings"),
        "NAME",
        "paper, or same-settings: sEM-vr and FIEM get SPIDER-EM's b and γ.",
    ),
    **_ALGORITHMS,
    **EXECUTION,
}

COMPARE = {
    "algo": Option(v.algorithms, "LIST", "As for run, but all is every built-in.  [default: all]"),
    "problem": Option(v.names, "LIST", "Problems of the suite or of --config, or all."),
    "problems": Option(_filled_mapping, "", ""),
    **PROBLEM,
    "dataset": Option(v.path_or_array, "FILE", "Your own data, in place of the suite."),
    "n": Option(
        v.series(whole=True), "LIST", "Rank at these sizes: 1e3,5e4, or 1e3..1e6 in half decades."
    ),
    "score": Option(
        v.one_of("mean-field", "likelihood"),
        "NAME",
        "What must fall to ε: mean-field, ‖h‖² (default); or likelihood, the nats a row below the "
        "best found from that start.",
    ),
    "epsilon": Option(
        v.or_formula(v.positive, variables="n"),
        "E",
        "ε, or a formula such as 0.1/n.  [default: the problem's, 1e-8, or 1e-4 for the "
        "likelihood]",
    ),
    "passes": Option(v.positive, "P", "Each run's budget, in passes.  [default: 300]"),
    "starts": Option(v.count, "N", "Starts that score each algorithm.  [default: 10]"),
    "grid": Option(v.grids, "[ALGO:]NAME=V1,V2", "Tune NAME over these values. May be repeated."),
    "seed": Option(v.seed, "S", "The scoring starts have seeds S, S + 1, …  [default: 0]"),
    "as_published": Option(
        v.switch, "", "Give no help: no retreat, and no added warm-up, sweep, decay or averaging."
    ),
    "also_as_published": Option(
        v.switch,
        "--no-also-as-published",
        "Repeat all without help, to show what depends on it.  [default: yes, except on the whole "
        "suite]",
    ),
    "quick": Option(v.switch, "", "A reduced comparison, in about a minute."),
    **EXECUTION,
    **PREPARING,
    **READING,
}

FIT = {
    "components": Option(
        v.count_range, "K|K1..K2", "How many; a range picks by BIC.  [default: it chooses]"
    ),
    "model": Option(
        v.one_of("auto", "full", "tied", "diag", "spherical", "regression", "experts"),
        "NAME",
        "auto, full, tied, diag, spherical, regression or experts.  [default: full with "
        "--components, else auto]",
    ),
    "criterion": Option(
        v.one_of("groups", "blend", "bic", "icl", "aic"),
        "NAME",
        "groups, bic, icl or aic.  [default: bic with --components, else groups]",
    ),
    "target": TARGET,
    "weights": Option(v.word, "COLUMN", "Each row counts this many times."),
    "log": Option(
        v.columns, "LIST|auto", "Model these columns' logarithms; auto takes the skewed ones."
    ),
    "reg_covar": PROBLEM["reg_covar"],
    "algo": Option(v.one_of(*BUILT_IN), "NAME", "auto (default), or another of run's built-ins."),
    "seed": Option(v.seed, "S", "The seed of the starts and the batches.  [default: 0]"),
    "n_init": Option(v.count, "N", "k-means starts to try.  [default: 6]"),
    "tol": Option(
        v.positive,
        "T",
        "Stop when less is left to gain per row.  [default: 1e-5, and at most 0.02 in all "
        "on up to 100,000 rows]",
    ),
    "max_passes": Option(v.count, "N", "Give up after N full passes.  [default: 1000]"),
    "estimates": ESTIMATES,
    "report": Option(v.text, "PAGE.html", "Write a page to show a colleague."),
    "jobs": EXECUTION["jobs"],
    "scheduler": EXECUTION["scheduler"],
    **PREPARING,
    **READING,
}

PREDICT = {
    "probabilities": Option(v.switch, "", "Add each component's probability."),
    "log_density": Option(v.switch, "", "Add the mixture's log-density."),
    "impute": Option(v.switch, "", "Add the model's columns, with missing cells filled in."),
    "keep": Option(v.columns, "LIST", "Copy these input columns beside the labels."),
    **READING,
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parsed(raw: Mapping[Any, Any], known: Mapping[str, Option], source: str | Path = "") -> Options:
    """Check and convert the given values, by a command's table of `known` options.

    A value of None counts as not given. An error names the `source`, such as a config file, and the
    key in it. Without a source, it names the flag.
    """
    options: Options = {}
    where = f"{source}: " if source else ""
    for key, value in raw.items():
        name = str(key).strip().replace("-", "_")
        if name not in known:
            raise InputError(f"{where}{unknown_name('option', key, known)}")
        if name in options:
            raise InputError(f"{where}{name} is given twice; keep one")
        if value is None:
            continue
        try:
            options[name] = known[name].parse(value)
        except InputError as error:
            raise InputError(f"{where}{error}") from None
        except ValueError as requirement:
            label = f"{where}{key}" if source else flag(name)
            raise InputError(f"{label} must be {requirement}, not {_shown(value)}") from None
    return options


def _shown(value: Any) -> str:
    """Quote a plain value for an error message. Of any other, such as an array, name the type."""
    is_plain = isinstance(value, str | float | int | list | tuple)
    text = repr(value) if is_plain else type(value).__name__
    return text[:_LONGEST_SHOWN]


class Layers:
    """Options from several sources, such as defaults, a config and flags. Later layers win."""

    def __init__(self, *layers: Options) -> None:
        self.layers = layers

    def merged(self, algo: str = "") -> Options:
        """Flatten the layers. Within each, its `per_algo` entry for this algorithm wins."""
        options: Options = {}
        for layer in self.layers:
            # A layer's budget replaces the epochs of earlier layers, and its random start their θ.
            if "max_iterations" in layer or "passes" in layer:
                options.pop("epochs", None)
            if "init_seed" in layer or "start" in layer:
                options.pop("init", None)
            per_algo = layer.get("per_algo", {})
            options |= layer
            options |= per_algo.get(algo, {})
        return options

    def over(self, *defaults: Options) -> "Layers":
        """Return these layers on top of the defaults, which they override."""
        return Layers(*defaults, *self.layers)
