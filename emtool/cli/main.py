"""The `emtool` command, and how each kind of failure ends it."""

import io
import os
import signal
import sys
from typing import NoReturn

import click

from emtool import __version__
from emtool.cli.compare import compare
from emtool.cli.complexity import complexity
from emtool.cli.fit import fit, predict
from emtool.cli.mnist import build_mnist
from emtool.cli.output import show_notes
from emtool.cli.report import plot, reproduce
from emtool.cli.run import run
from emtool.errors import InputError, Interrupted, OutsideDomain, RunError
from emtool.support.requirements import require_support

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


@click.group(
    commands=[run, compare, complexity, plot, reproduce, fit, predict, build_mnist],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="emtool")
def cli() -> None:
    """Benchmark stochastic EM, reproduce the SPIDER-EM paper, and fit large Gaussian mixtures."""
    require_support()


def invoke(arguments: list[str]) -> int:
    """Run a command line and return its exit status."""
    show_notes()
    try:
        return cli.main(arguments or ["--help"], "emtool", standalone_mode=False) or 0
    except click.ClickException as error:
        message = f"{error.format_message()} See --help."
        status = BAD_INPUT
    except InputError as error:
        message = str(error)
        status = BAD_INPUT
    except (RunError, OutsideDomain) as error:
        message = str(error)
        status = FAILED
    except MemoryError:
        message = "out of memory; use fewer components, columns or --jobs"
        status = FAILED
    except Interrupted as error:
        message = f"interrupted; {error}"
        status = INTERRUPTED
    except (click.Abort, KeyboardInterrupt):
        stores = arguments[:1] in (["run"], ["compare"], ["complexity"], ["reproduce"])
        message = "interrupted" + "; finished work is kept" * stores
        status = INTERRUPTED
    click.echo(f"error: {' '.join(message.splitlines())}", err=True)
    return status


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ‖, γ or ε
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # from scancel, docker stop, timeout
    status = invoke(sys.argv[1:])
    if status == INTERRUPTED:
        # A normal exit would wait for threads that are still compiling.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
