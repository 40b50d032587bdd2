"""`miscr init`: a commented analysis file, guessed from a table's columns."""

from __future__ import annotations

import json
import os
import re
import sys
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from miscr.data.exports.proposal import MOST_LEVELS, Proposal, levels_of
from miscr.data.exports.reading import Reading, examine
from miscr.errors import MiscrError, collect


def _toml(value: Any) -> str:
    """A TOML value on one line, so that no label can end a comment or start a key."""
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def _comments(sentences: Iterable[str]) -> list[str]:
    printable = (re.sub(r"[\x00-\x1f\x7f]", " ", sentence) for sentence in sentences)
    return [f"# {line}" for sentence in printable for line in textwrap.wrap(sentence, 106)]


def _described(name: str, column: pd.Series) -> str:
    content = {"M": "dates", "O": f"{column.nunique():,} labels"}.get(column.dtype.kind, "numbers")
    if content != "dates" and 0 < column.nunique() <= MOST_LEVELS:
        content = _toml(levels_of(column))
    if column.hasnans:
        content += f"; {column.isna().mean():.1%} missing"
    return f"#   {_toml(name)}: {content}"


def _data_section(reading: Reading, file: str) -> list[str]:
    lines = [f"file = {_toml(file)}"]
    if reading.export is not None:
        lines += _comments(["This adds the columns that the roles need, and leaves out unknown follow-up."])
        lines.append(f"export = {_toml(reading.export)}")
    for option, value in reading.options.items():
        if isinstance(value, Mapping):
            lines += _comments(["These labels count as missing. Take out any that is a level of its own."])
            lines += [f"{option}.{_toml(str(name))} = {_toml(marks)}" for name, marks in value.items()]
        else:
            lines.append(f"{option} = {_toml(value)}")
    if "missing" not in reading.options:
        lines.append('# missing = ["Unknown"]                  # further values that mean missing')
    return lines


def _cohort_section(proposal: Proposal) -> list[str]:
    roles = proposal.roles
    lines = _comments(proposal.remarks)
    if proposal.undecided is not None:
        lines += _comments([f"TO DECIDE, before this can run: {proposal.undecided}"])
    lines += [f"{role} = {_toml(value)}" for role, value in roles.items() if value != []]
    if "status" not in roles and "censored" not in roles:
        lines += [f"# status = {_toml(proposal.status_column or 'COLUMN')}"]
        lines += [f"# {role} = []" for role in ("dead", "alive") if not roles.get(role)]
    lacking = [role for role in ("time", "cause", "age", "start") if role not in roles]
    return lines + [f'# {role} = "COLUMN"' for role in lacking if role != "time" or "stop" not in roles]


def starter(reading: Reading, file: str) -> str:
    proposal, frame = reading.proposal, reading.proposal.frame
    causes = "" if "cause" in proposal.roles else "# "
    net = "" if proposal.us_table else "# "
    life_table = '# file = "popmort.dta"\n# recode = { sex = { 1 = "Male", 2 = "Female" } }'
    if proposal.us_table:
        life_table = 'builtin = "us"   # of all races; SEER\'s own tables are finer'
    newline = "\n"
    return f"""\
# A starting analysis. The roles below are guesses from the columns' names: check each one.
# Then: miscr run --check FILE, and miscr run FILE. Keys are the arguments of the Python functions.
# Formulas and expressions are code, so run only files that you trust.
#
# The table has {len(frame):,} rows, and these columns:
{newline.join(_described(name, column) for name, column in frame.items())}

[run]
title = "Survival analysis"
output = "results"
# jobs = -1

[data]
{newline.join(_data_section(reading, file))}
# keep = "age >= 15"                     # the rows to analyse
# columns = {{ log_psa = "log(psa)" }}     # new columns
# icd10 = {{ column = "COLUMN", into = "cause", groups = {{ cancer = "C00-C97" }} }}

[cohort]
{newline.join(_cohort_section(proposal))}

{net}[life_table]
{life_table}

[imputation]
# All that you will analyse, complete or not. Take out anything that only restates the outcome.
covariates = {_toml(proposal.covariates)}
m = 20
iterations = 20
seed = 1
# where = {{ pt = {{ treatment = "surgery" }} }}   # variables that apply only to some rows

[estimates."Overall survival"]
verb = "kaplan_meier"
# by = "COLUMN"
# times = [1, 5, 10]

{causes}[estimates."Cumulative incidence"]
{causes}verb = "aalen_johansen"

{net}[estimates."Net survival"]
{net}verb = "pohar_perme"
# standard = "icss1"

# [models.main.cancer]                   # one for each cause
# type = "RoystonParmar"                 # or "Cox", "FineGray"
# formula = "treated + age"
# df = 3

# [estimates."Effect of treatment"]
# verb = "standardise"
# model = "main"
# measure = "cif"
# at = {{ control = {{ treated = 0 }}, treated = {{ treated = 1 }} }}
# contrast = "difference"

# [sensitivity."Not missing at random"]
# method = "delta_shifts"
# estimate = "Cumulative incidence"
# level = "cancer"
"""


def init(data: Path, out: Path, options: Mapping[str, Any]) -> None:
    if out.exists():
        raise MiscrError(f"{out} exists already. Delete it, or give another --out.")
    with collect() as warnings:
        reading = examine(data, options)
    for warning in warnings:
        print(f"{type(warning).__name__}: {warning}", file=sys.stderr)
    same_drive = data.resolve().drive == out.resolve().drive
    file = Path(os.path.relpath(data.resolve(), out.resolve().parent)) if same_drive else data.resolve()
    out.write_text(starter(reading, file.as_posix()), "utf-8")
    if reading.export is not None:
        print(f"{data.name} is a {reading.export} file.")
    for remark in reading.proposal.remarks:
        print(remark)
    if reading.proposal.undecided is not None:
        print(f"To decide in [cohort], before it can run: {reading.proposal.undecided}", file=sys.stderr)
    print(f"Wrote {out}. Check its guesses, then: miscr run {out}")
