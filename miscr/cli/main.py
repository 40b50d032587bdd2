"""The `miscr` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from miscr.errors import MiscrError, as_path
from miscr.version import __version__


def _add_reader_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("how to read the file, as in miscr.read_table")
    lists: dict[str, Any] = {"nargs": "+", "action": "extend"}
    group.add_argument("--missing", metavar="VALUE", help="further values that mean missing", **lists)
    group.add_argument("--text", metavar="COLUMN", help="columns to keep as they are written", **lists)
    group.add_argument(
        "--numbers", metavar="COLUMN", help="columns of numbers that are padded with zeros", **lists
    )
    group.add_argument("--labels", action=argparse.BooleanOptionalAction, help="apply value labels")
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, or an archive's table")
    group.add_argument("--header", type=int, metavar="LINE", help="the line of the column names")
    group.add_argument("--skip", type=int, metavar="LINE", help="lines to leave out", **lists)
    group.add_argument("--encoding", metavar="NAME", help="such as cp1252")
    group.add_argument("--delimiter", type=_delimiter, metavar="CHARACTER", help="a character, or 'tab'")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    group.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02 is 1 February")


def _delimiter(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="miscr", description="Survival analysis of incomplete registry data."
    )
    parser.add_argument("--version", action="version", version=f"miscr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="run the whole job on a simulated registry")
    demo.add_argument(
        "--out", type=as_path, default=Path("miscr-demo"), metavar="DIR", help="default: miscr-demo"
    )
    init = commands.add_parser("init", help="write a starting analysis file from a table's columns")
    init.add_argument("data", type=as_path, metavar="DATA")
    init.add_argument(
        "--out", type=as_path, default=Path("analysis.toml"), metavar="FILE", help="default: analysis.toml"
    )
    _add_reader_options(init)
    run = commands.add_parser("run", help="run an analysis file, and write its tables and report")
    run.add_argument("file", type=as_path, metavar="FILE")
    run.add_argument("--out", type=as_path, metavar="DIR", help="in place of the file's output folder")
    run.add_argument("--jobs", type=int, metavar="N", help="local workers; -1 for all cores")
    run.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler's address, or its scheduler file"
    )
    run.add_argument("--check", action="store_true", help="only check the file")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a label must not stop the run on a console that can't show it
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if options.command == "demo":
            from miscr.cli.demo import demo

            demo(options.out)
        elif options.command == "init":
            from miscr.cli.starter import init

            others = ("command", "data", "out")
            given = {name: v for name, v in vars(options).items() if name not in others and v is not None}
            init(options.data, options.out, given)
        else:
            from miscr.cli.run import run

            run(options.file, options.out, options.jobs, options.scheduler, options.check)
    except (MiscrError, OSError) as error:
        print(f"miscr: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("miscr: stopped.", file=sys.stderr)
        return 130
    return 0
