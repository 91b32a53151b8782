"""The ``harmonica-polyprism`` program. A command is a module with ``configure`` and ``run``."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from . import correct, demo, terrain

_PROGRAM = "harmonica-polyprism"
_COMMANDS = {"correct": correct, "terrain": terrain, "demo": demo}
# What bad input and a full machine raise. Anything else is a bug, and keeps its traceback.
_USER_ERRORS = (ValueError, OSError, MemoryError)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _report("error", f"{message}. See '{self.prog} --help'.")
        self.exit(2)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return the exit status: 1 if it failed, 2 for wrong usage."""
    parser = _Parser(prog=_PROGRAM, description="Fast gravity of prisms and of whole DEMs.")
    parser.add_argument("--version", action="version", version=f"{_PROGRAM} {version(_PROGRAM)}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for name, module in _COMMANDS.items():
        module.configure(commands.add_parser(name, help=module.__doc__, description=module.__doc__))
    arguments = parser.parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", str(message))
            return _COMMANDS[arguments.command].run(arguments)
    except _USER_ERRORS as error:
        _report("error", str(error) or type(error).__name__)
        return 1
    except KeyboardInterrupt:
        _report("error", "Interrupted.")
        return 130


def _report(kind: str, message: str) -> None:
    print(f"{_PROGRAM}: {kind}: {' '.join(message.split())}", file=sys.stderr)
