"""emtool build-mnist."""

from pathlib import Path

import click

from emtool.support.files import user_path


@click.command("build-mnist")
@click.argument("source", type=user_path)
@click.option(
    "--out", type=user_path, default="mnist-pca20.npy", metavar="FILE.npy", show_default=True
)
def build_mnist(source: Path, out: Path) -> None:
    """Rebuild mnist-pca20 from the IDX training images in SOURCE, a file or a folder."""
    import numpy as np

    from emtool.datasets.builtin import mnist
    from emtool.datasets.mnist import rebuild_mnist
    from emtool.support.files import atomic_file, require_output

    require_output(out, source)
    matrix = rebuild_mnist(source)
    with atomic_file(out) as stream:
        np.save(stream, matrix)
    gap = np.abs(matrix - mnist().data).max()
    click.echo(f"Wrote {out}. Its largest difference from the shipped matrix is {gap:.2g}.")
