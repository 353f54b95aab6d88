"""The command line: a thin layer over the Python API.

Each command is a module with `add_arguments(parser)` and `run(args)`. It imports the rest of the
package inside `run`, so that `--help` answers at once.
"""

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from caa._util.messages import InputError
from caa._version import __version__

# New objects between two collections of garbage. One analysis leaves too little to look for.
_GARBAGE, _GARBAGE_IN_RUN = 50_000, 1_000_000
COMMANDS = {
    "demo": "simulate an analysis and run it",
    "check": "report the faults in an analysis, without sampling",
    "run": "estimate catch-at-age",
    "import": "convert RDBES, IMR, Reca or StoX files to an analysis",
    "terms": "list the terms and growth functions",
    "compare": "rank models by how they predict held-out units",
    "growth": "fit a growth curve to ages and lengths",
    "survey": "compute survey indices from a DATRAS exchange file",
    "study": "run a simulation study",
}


def build_parser(commands: Sequence[str]) -> argparse.ArgumentParser:
    """The parser, with the arguments of `commands` only."""
    parser = argparse.ArgumentParser(
        prog="caa",
        description="Catch-at-age from sampled fish and landed weights.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"caa {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = subparsers.add_parser(name, help=summary, allow_abbrev=False)
        if name in commands:
            module = import_module(f"caa._cli.{name}_command")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command; return 0, 2 for a fault in the input, or 130 after Ctrl-C."""
    # Redirected output on Windows is in a code page such as cp1252, which lacks labels like ≥120.
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if argv is None:
        # The process is ours. Collecting garbage among the imports, and at the exit, frees little.
        gc.set_threshold(_GARBAGE_IN_RUN if sys.argv[1:2] == ["run"] else _GARBAGE)
        atexit.register(gc.freeze)
    words = sys.argv[1:] if argv is None else list(argv)
    args = build_parser(words[:1]).parse_args(words)
    with warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
        try:
            args.run(args)
        except (InputError, OSError) as error:
            _explain(f"Error: {error}", error)
            return 2
        except KeyboardInterrupt as error:
            _explain("Stopped.", error)
            return 130
    return 0


def _explain(text: str, error: BaseException) -> None:
    print(text, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
