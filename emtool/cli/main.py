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

# Exit statuses.
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130  # 128 + SIGINT, as shells report it

_RESUMABLE_COMMANDS = ("run", "compare", "complexity", "reproduce")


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
        returned = cli.main(arguments or ["--help"], "emtool", standalone_mode=False)
        return returned or 0  # most commands return None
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
        message = "interrupted"
        if arguments and arguments[0] in _RESUMABLE_COMMANDS:
            message += "; finished work is kept"
        status = INTERRUPTED
    one_line = " ".join(message.splitlines())
    click.echo(f"error: {one_line}", err=True)
    return status


def main() -> NoReturn:
    """Run the process's command line, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ‖, γ or ε
    # SIGTERM, which scancel, docker stop and timeout send, is treated like Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = invoke(sys.argv[1:])
    if status == INTERRUPTED:
        # A normal exit would wait for threads that are still compiling.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
