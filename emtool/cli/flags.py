"""Click options made from the shared option tables, which also check the values."""

from collections.abc import Callable, Mapping
from typing import Any

import click

from emtool.options import values
from emtool.options.tables import Option, flag

config_flag = click.option("--config", metavar="FILE.yaml", help="Options; flags override them.")


def flags(table: Mapping[str, Option]) -> Callable[[Any], Any]:
    """Every option is None unless given, so that configs and defaults can show through."""

    def decorate(command: Any) -> Any:
        for name, option in reversed(list(table.items())):
            if option.parse is values.switch:
                both = flag(name) + (f"/{option.metavar}" if option.metavar else "")
                command = click.option(both, is_flag=True, default=None, help=option.help)(command)
            elif option.help:
                command = click.option(
                    flag(name),
                    metavar=option.metavar,
                    help=option.help,
                    multiple=option.parse is values.grids,
                    callback=lambda context, parameter, value: None if value == () else value,
                )(command)
        return command

    return decorate
