"""Rebuilding mnist-pca20 from the original training images."""

import hashlib
from pathlib import Path

import numpy as np

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.read import read_file
from emtool.datasets.rows import WeightedData
from emtool.datasets.table import open_bytes
from emtool.datasets.transform import Transform, changed_rows
from emtool.errors import InputError
from emtool.support.arrays import Data

_N_AXES = 20
IMAGES = "train-images"
_LABELS = "train-labels"
# The hashes are of the uncompressed bytes. The labels are not used, but are checked if present.
SHA256 = {
    IMAGES: "ba891046e6505d7aadcbbe25680a0738ad16aec93bde7f9b65e87a2fc25776db",
    _LABELS: "65a50cbbf4e906d70832878ad85ccda5333a97f0f4c3dd2ef09a8a9eef7101c5",
}


def rebuild_mnist(source: Path) -> Data:
    """Standardise the images' pixels, and project them on 20 principal axes, (60000, 20).

    `source` is the images file, gzipped or not, or a folder that holds it.
    """
    files = _find_files(source) if source.is_dir() else {IMAGES: source}
    if IMAGES not in files:
        raise InputError(f"{source} has no train-images-idx3-ubyte(.gz); point at MNIST's folder")
    for name, path in files.items():
        _check_hash(name, path)

    pixels = read_file(files[IMAGES], ReadOptions()).data
    n_pixels = pixels.shape[1]
    # Constant pixels become 0 and so drop out of every axis.
    transform = Transform.learn(WeightedData(pixels), n_pixels, standardize=True, pca=_N_AXES)
    return changed_rows(transform, pixels).astype(np.float32)


def _find_files(folder: Path) -> dict[str, Path]:
    """Find the images and the labels in a folder. Of several copies, the last by name is taken."""
    files = {}
    for name in SHA256:
        copies = [path for path in folder.glob(f"{name}?idx*") if path.is_file()]
        if copies:
            files[name] = max(copies)
    return files


def _check_hash(name: str, path: Path) -> None:
    with open_bytes(path) as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    if digest != SHA256[name]:
        raise InputError(
            f"{path} is not MNIST's {name} file: its SHA-256 hash begins {digest[:12]}, "
            f"not {SHA256[name][:12]}; download it again"
        )
