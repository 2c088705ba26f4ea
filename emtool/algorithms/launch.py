"""Starting an algorithm by name, after the Online EM warm-up if there is one."""

from collections.abc import Callable, Iterator
from math import ceil

from emtool.algorithms.em import em
from emtool.algorithms.fiem import fiem
from emtool.algorithms.iem import iem
from emtool.algorithms.numpy_algorithm import numpy_algorithm
from emtool.algorithms.online_em import online_em
from emtool.algorithms.path import Path
from emtool.algorithms.sem_vr import sem_vr
from emtool.algorithms.spider_em import spider_em
from emtool.algorithms.spider_em_pl import spider_em_pl
from emtool.plugins import Plugin

_BUILT_IN: dict[str, Callable[[Path], Iterator[None]]] = {
    "em": em,
    "online-em": online_em,
    "iem": iem,
    "fiem": fiem,
    "sem-vr": sem_vr,
    "spider-em": spider_em,
    "spider-em-pl": spider_em_pl,
}


def launch(algo: str | Plugin, path: Path) -> Iterator[None]:
    """Yields at row 0 and then at every pause, for ever."""
    pauses = numpy_algorithm(algo, path) if isinstance(algo, Plugin) else _BUILT_IN[algo](path)
    warmup = ceil(path.tuning.warmup_epochs * path.model.n / path.tuning.batch_size)
    if warmup:
        yield from online_em(path, warmup)
        next(pauses)  # the algorithm starts from the warm-up's last Ŝ; that is not an iteration
    yield from pauses
