"""python -m benchmarks [NAME ...]: prints one Markdown table or more for each benchmark."""

import sys
import warnings
from importlib import import_module

NAMES = (
    "quality",
    "remote",
    "calls",
    "shapes",
    "iteration",
    "models",
    "families",
    "structured",
    "unseen",
    "machine",
    "spider_run",
    "crossover",
    "batches",
    "process",
    "public_numba",
    "scale",
    "reproduce",
)

if __name__ == "__main__":
    warnings.filterwarnings("ignore", message=".*did not converge")
    for name in sys.argv[1:] or NAMES:
        if name not in NAMES:
            sys.exit(f"unknown benchmark {name!r}; choose from: {', '.join(NAMES)}")
        module = import_module(f"benchmarks.{name}")
        print(f"\n## {module.__doc__.splitlines()[0]}\n", flush=True)
        module.main()
