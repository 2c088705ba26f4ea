"""scikit-learn's GaussianMixture, fitted by emtool's algorithms."""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401
except ImportError as error:
    raise ImportError(
        "emtool.GaussianMixture needs scikit-learn 1.6 or later; install emtool with the extra "
        "[sklearn]"
    ) from error

from emtool.estimator.gaussian_mixture import GaussianMixture

__all__ = ["GaussianMixture"]
