"""Which options go with which family."""

from collections.abc import Mapping
from typing import Any

from emtool.errors import InputError
from emtool.models.families.family import Family


def require_fitting_options(family: Family, options: Mapping[str, Any]) -> None:
    model = f"--model {family.name}"
    if family.has_target and options.get("target") is None:
        raise InputError(f"{model} needs a response; name its column with --target")
    if options.get("target") is not None and not family.has_target:
        raise InputError("--target is for --model regression or experts; give one, or leave it out")
    if family.has_target and options.get("pca"):
        raise InputError(f"--pca would mix the target into the regressors of {model}; leave it out")
    if options.get("keep_missing") and not family.takes_gaps:
        raise InputError(f"{model} needs complete rows; use --drop-missing, not --keep-missing")
