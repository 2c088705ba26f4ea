"""Click options made from the shared option tables, which also check the values."""

from collections.abc import Callable, Mapping
from typing import Any

import click

from emtool.options import values
from emtool.options.tables import Option, flag

config_flag = click.option("--config", metavar="FILE.yaml", help="Options; flags override them.")


def flags(table: Mapping[str, Option]) -> Callable[[Any], Any]:
    """Make a decorator that gives a command the flags of a table of options.

    A flag that is not given has the value None, so that configs and defaults can show through.
    """

    def decorate(command: Any) -> Any:
        # Click lists options in the reverse of the order in which they are added.
        for name, option in reversed(list(table.items())):
            if option.parse is values.switch:
                command = _switch(name, option)(command)
            elif option.help:  # an option without help is only for configs and Python
                command = _flag_with_value(name, option)(command)
        return command

    return decorate


def _switch(name: str, option: Option) -> Callable[[Any], Any]:
    declaration = flag(name)
    if option.metavar:  # for a switch, this is the flag that turns it off
        declaration += f"/{option.metavar}"
    return click.option(declaration, is_flag=True, default=None, help=option.help)


def _flag_with_value(name: str, option: Option) -> Callable[[Any], Any]:
    return click.option(
        flag(name),
        metavar=option.metavar,
        help=option.help,
        multiple=option.parse is values.grids,
        callback=_none_if_absent,
    )


def _none_if_absent(context: click.Context, parameter: click.Parameter, value: Any) -> Any:
    """Replace the empty tuple that Click gives for a repeatable flag that is absent."""
    return None if value == () else value
