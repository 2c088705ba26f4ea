"""The files that `fit` writes beside the model, which must all be writable before it begins."""

from pathlib import Path

from emtool.options.tables import Options, flag
from emtool.support.files import require_output, user_path


def output_paths(given: Options, out: Path | None, *inputs: Path) -> dict[str, Path]:
    """Check each file that is asked for, and return them by option. None may replace another."""
    paths = {} if out is None else {"out": out}
    paths |= {key: user_path(given[key]) for key in ("estimates", "report") if key in given}
    taken = list(inputs)
    for key, path in paths.items():
        require_output(path, *taken, flag=flag(key))
        taken.append(path)
    return paths
