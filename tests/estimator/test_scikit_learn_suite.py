"""scikit-learn's own tests of GaussianMixture, from the installed package, with our class in."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import sklearn.mixture

SWAP = """
import sklearn.mixture
import emtool

sklearn.mixture.GaussianMixture = emtool.GaussianMixture
"""
LEFT_OUT = (
    "array_api",  # we take NumPy's arrays only
    "does_not_estimate_gaussian_parameters",  # counts the calls of a private function
)
if sklearn.__version__.startswith("1.6."):
    LEFT_OUT += ("test_regularisation",)  # wants that release's wording of the error


@pytest.mark.slow
def test_scikit_learns_own_tests_pass():
    Path("swap.py").write_text(SWAP)
    folder = Path(sklearn.mixture.__file__).parent / "tests"
    files = [folder / "test_gaussian_mixture.py", folder / "test_mixture.py"]
    chosen = " and ".join(f"not {name}" for name in LEFT_OUT)
    result = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-p",
            "swap",
            "-p",
            "no:cacheprovider",
            "-k",
            chosen,
            *files,
        ],
        env=os.environ | {"PYTHONPATH": str(Path.cwd())},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-6000:]
