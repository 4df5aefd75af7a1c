"""The list of subcommands, and the parser that joins them.

A subcommand is a module with ``USAGE``, ``HELP``, ``EXAMPLES``, ``add_arguments`` and
``run``, which returns an object with ``summary()`` and ``to_dict()``. Any
``KEYWORDS`` lists, for those methods and ``report``, the flags that each one takes.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from mnartest import MNARTestError, __version__
from mnartest._cli import describe, instruments, sensitivity, test
from mnartest._cli.reading import shield_codes

COMMANDS: dict[str, Any] = {
    "describe": describe,
    "instruments": instruments,
    "test": test,
    "sensitivity": sensitivity,
}
_EXAMPLES = """\
examples:
  mnartest describe trial.csv --by arm
  mnartest instruments trial.csv 'weight ~ arm'
  mnartest test trial.csv 'weight ~ arm | base_wt' --report test.html
  mnartest sensitivity trial.csv 'weight ~ arm + base_wt' --by arm

Put a formula in quotes, or the shell takes its | for a pipe. A formula is Python
code: run only those that you trust.

The exit status is 0 whatever the verdict, and 2 for bad input."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Give one message, without the screenful of usage."""
        raise MNARTestError(f"{message}. See `{self.prog} --help`.")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the arguments, with None for each option that was not given."""
    try:
        return _parser().parse_args(shield_codes(arguments))
    except MNARTestError as error:
        if "--na-values" in arguments and "FORMULA" in str(error):
            hint = "Put FILE and FORMULA before --na-values."
            raise MNARTestError(f"{error} {hint}") from None
        raise


def _parser() -> argparse.ArgumentParser:
    shared: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # a later option would break scripts that abbreviate
    }
    parser = _Parser(
        prog="mnartest",
        description="Test whether a regression's outcome is missing at random, and\n"
        "whether your conclusion survives if it is not.\n"
        "`mnartest COMMAND --help` lists a command's options.",
        epilog=_EXAMPLES,
        **shared,
    )
    parser.add_argument(
        "--version", action="version", version=f"mnartest {__version__}"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        one = commands.add_parser(
            name,
            prog=f"mnartest {name}",
            usage=f"%(prog)s {command.USAGE}",
            help=command.HELP,
            description=f"{command.HELP[0].upper()}{command.HELP[1:]}.",
            epilog=command.EXAMPLES,
            **shared,
        )
        command.add_arguments(one)
        one.set_defaults(run=command.run, keywords=getattr(command, "KEYWORDS", {}))
    return parser
