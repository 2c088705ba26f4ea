"""The built-in models, by the names that --model takes."""

GAUSSIAN_MODELS = ("tied", "means", "full", "diag", "spherical", "regression", "experts")
"""The mixtures. Each name stands for a `CovarianceType` of the continuous columns."""

STRUCTURED_MODELS = {
    "plsa": "emtool.models.plsa:Plsa",
    "mixed": "emtool.models.linear_mixed:LinearMixed",
    "mixed-logit": "emtool.models.logistic_mixed:LogisticMixed",
}
"""The models that are no mixtures, each with the address of its `StructuredKind`."""

MODEL_NAMES = (*GAUSSIAN_MODELS, *STRUCTURED_MODELS)
