"""The files that a command writes: ``--csv``, ``--report`` and ``--draw``."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import FileError
from ..output import STANDARD_OUTPUT, check_output

if TYPE_CHECKING:
    from ..analysis.result import Result

_DRAWINGS = ("png", "svg", "pdf")


def add_report_option(parser: ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE.html", help="write a report")


def add_csv_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--csv", metavar="FILE", help="write one row per vehicle and tick; - for standard output"
    )


def add_draw_option(parser: ArgumentParser) -> None:
    parser.add_argument("--draw", metavar="FILE", help=f"write a drawing: {', '.join(_DRAWINGS)}")


def drawing_format(args: Namespace) -> str:
    """Return the format that ``--draw`` asks for, and refuse a file that cannot be written."""
    form = Path(args.draw or "").suffix[1:].lower()
    if args.draw is not None:
        check_output(args.draw)
        if form not in _DRAWINGS:
            raise FileError(f"cannot write {args.draw}: end its name in .{', .'.join(_DRAWINGS)}")
    return form


def check_files(args: Namespace, *inputs: str) -> bool:
    """Refuse, before any long work, what cannot be written. Return whether anything is wanted."""
    table = getattr(args, "csv", None)
    if table == STANDARD_OUTPUT and args.json:
        raise FileError("--csv - and --json both need standard output; give --csv a file")
    paths = [path for path in (table, args.report) if path is not None]
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise FileError("--csv and --report name the same file")
    for path in paths[table == STANDARD_OUTPUT :]:
        check_output(path, *inputs)
    if args.report is not None:
        import_module("..analysis.report", __package__)
    return bool(paths)


@contextmanager
def files_written(args: Namespace, result: Result | None) -> Iterator[None]:
    """Write the files. If the CSV took standard output, the block prints to standard error."""
    if result and args.report is not None:
        result.write_report(args.report)
    if result and args.csv == STANDARD_OUTPUT:
        sys.stdout.writelines(result.csv_text())
    elif result and args.csv is not None:
        result.write_csv(args.csv)
    with redirect_stdout(sys.stderr if args.csv == STANDARD_OUTPUT else sys.stdout):
        yield
