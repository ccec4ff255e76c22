"""Drive platoons and intersections with a constrained LQ game, and analyse what happened."""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from types import ModuleType

from .. import __version__
from ..errors import LQGameError

COMMANDS = (
    "run", "simulate", "analyze", "calibrate", "replay", "compare", "junctions", "paths",
    "parameters", "bench",
)  # fmt: skip


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Return 0 if all was well, 1 after a failed run, 2 for unusable input."""
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
        status = int(args.handler(args))
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (LQGameError, OSError) as error:
        print(f"lqgame-mpc: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("lqgame-mpc: interrupted", file=sys.stderr)
        return 130


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="lqgame-mpc", description=__doc__)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in [name for name in COMMANDS if [name] == argv[:1]] or COMMANDS:
        module = _load(name)
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(handler=module.main)
    return parser.parse_args(argv)


def _load(name: str) -> ModuleType:
    """Import a command, and let a Ctrl-C wait: NumPy would report it as a broken installation."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return importlib.import_module(f"{__package__}.{name}")
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
