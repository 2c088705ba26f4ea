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

_AXES = 20
# Of the uncompressed bytes. The labels are not used, but are checked if they are there.
IMAGES = "train-images"
_LABELS = "train-labels"
SHA256 = {
    IMAGES: "ba891046e6505d7aadcbbe25680a0738ad16aec93bde7f9b65e87a2fc25776db",
    _LABELS: "65a50cbbf4e906d70832878ad85ccda5333a97f0f4c3dd2ef09a8a9eef7101c5",
}


def rebuild_mnist(source: Path) -> Data:
    """`source` is the images file, or a folder that holds it, gzipped or not."""
    files = {IMAGES: source}
    if source.is_dir():
        files = {n: f for n in SHA256 for f in sorted(source.glob(f"{n}?idx*")) if f.is_file()}
    if IMAGES not in files:
        raise InputError(f"{source} has no train-images-idx3-ubyte(.gz); point at MNIST's folder")
    for name, path in files.items():
        with open_bytes(path) as stream:
            found = hashlib.file_digest(stream, "sha256").hexdigest()
        if found != SHA256[name]:
            raise InputError(
                f"{path} is not MNIST's {name} file: its SHA-256 hash begins {found[:12]}, "
                f"not {SHA256[name][:12]}; download it again"
            )
    pixels = read_file(files[IMAGES], ReadOptions()).data
    # Constant pixels become 0 and so drop out of every axis.
    transform = Transform.learn(WeightedData(pixels), pixels.shape[1], standardize=True, pca=_AXES)
    return changed_rows(transform, pixels).astype(np.float32)
