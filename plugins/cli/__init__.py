"""The ``kerr-ringdown`` command.

Each subcommand has a module here with ``add_arguments(parser)`` and ``run(arguments)``. Only the
chosen one is imported, and it imports its heavy dependencies inside ``run``.
"""

from __future__ import annotations

import argparse
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from kerr_ringdown import __version__

_COMMANDS = {
    "demo": "recover a simulated ringdown, and report on a simulated binary",
    "modes": "print frequencies and damping times",
    "learn": "find a formula for one column of a table",
    "learn-spectrum": "learn a theory's frequencies from its table",
    "event": "study an event's ringdown, from its public files to a report",
    "catalog": "study a table of events, and combine their tests of Kerr",
    "analyze": "estimate a ringdown's parameters and evidence from strain",
    "scan": "repeat an analysis over start times and sets of modes",
    "inject": "analyse simulated signals, to check the posteriors' coverage and bias",
    "background": "find how often noise alone would show a mode or a deviation",
    "identify": "search a ringdown for modes beyond 220, and say which they are",
    "forecast": "predict what a network would measure of binaries' ringdowns",
    "combine": "combine events' tests of Kerr into a population",
    "plot": "draw the plots of a saved folder again",
    "report": "write report.html for a saved folder",
    "fit-nr": "fit modes to numerical-relativity multipoles",
}

_OWN = ("demo", "modes", "learn", "learn-spectrum", "catalog", "combine", "fit-nr")
_MODULES = {"plot": "folders", "report": "folders"} | {n: n.replace("-", "_") for n in _OWN}
_EXTRAS = {"pycbc": "pycbc", "qnm": "train", "dask": "cluster", "distributed": "cluster"}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.14, argparse takes a value such as -1e-3 for an option.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _report(kind: str, message: object) -> None:
    print(f"kerr-ringdown: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog="kerr-ringdown", description="Black-hole ringdown analysis.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    subparsers = {
        name: commands.add_parser(name, help=summary, description=summary)
        for name, summary in _COMMANDS.items()
    }
    command = words[0] if words and words[0] in subparsers else None
    try:
        if command:
            module = import_module(f"{__name__}.{_MODULES.get(command, 'verbs')}")
            module.add_arguments(subparsers[command])
        arguments = parser.parse_args(words)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            module.run(arguments)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        _report("error", error)
        return 1
    except ModuleNotFoundError as error:
        usual = {"fit": "nr", "learn": "tables"}.get(str(command).partition("-")[0], "bilby")
        extra = _EXTRAS.get(str(error.name).partition(".")[0], usual)
        _report("error", f"{error}; install kerr_ringdown with its [{extra}] extra")
        return 1
    except KeyboardInterrupt:
        _report("error", "interrupted")
        return 130
    return 0


def launch() -> int:
    """Run `main` as a process of its own, which may set itself up for speed."""
    # Threads only spin on matrices as small as an analysis has. The learners' can be large.
    if sys.argv[1:2] != ["learn"]:
        os.environ.setdefault("OMP_NUM_THREADS", "1")
    # The hosts' imports make many objects that are never garbage, and by default the
    # collector would search them again and again, and once more on exit.
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status
