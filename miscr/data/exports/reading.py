"""`read_cohort`: from a file to a cohort in one step."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import pandas as pd

from miscr.data.cohort import Cohort
from miscr.data.exports import studies, us_registries
from miscr.data.exports.guess import guess
from miscr.data.exports.proposal import Proposal, levels_of
from miscr.data.files.columns import StrayWords
from miscr.data.files.tables import read_table
from miscr.data.variables import as_list
from miscr.data.vocabulary import means_unknown
from miscr.errors import DataWarning, MiscrError, check_choice, collect, listing, logged, warn


@dataclass(frozen=True)
class Export:
    recognises: Callable[[Sequence[Any]], bool]
    prepare: Callable[[pd.DataFrame], Proposal]


EXPORTS = {
    "SEER*Stat": Export(us_registries.is_seer, us_registries.seer),
    "cBioPortal": Export(studies.is_cbioportal, studies.cbioportal),
    "TCGA": Export(studies.is_tcga, studies.tcga),
    "NAACCR": Export(us_registries.is_naaccr, us_registries.naaccr),
}
"""In the order in which they are tried."""


@dataclass(frozen=True)
class Reading:
    """How a file was read: the `options` of `read_table`, any `export` that it is, and the proposed roles."""

    options: dict[str, Any]
    export: str | None
    proposal: Proposal


def prepare_export(name: Any, frame: pd.DataFrame) -> Proposal:
    """The table with the columns that its roles need, and without the patients whose follow-up is unknown."""
    check_choice("export", name, EXPORTS)
    if not EXPORTS[name].recognises(list(frame.columns)):
        raise MiscrError(
            f"The table lacks the columns of follow-up that a {name} export has. Check the file."
        )
    return EXPORTS[name].prepare(frame)


def examine(path: str | os.PathLike[str], options: Mapping[str, Any]) -> Reading:
    """Read a file with its labels for "unknown" as missing, and propose the roles of its columns."""
    with collect():
        frame, _ = _read_despite_words(path, dict(options))
        names = list(frame.columns)
        export = next((name for name, kind in EXPORTS.items() if kind.recognises(names)), None)
        # An unknown status is for the user to decide, and an unknown cause is listed among the roles.
        spared = [] if export else _outcome_columns(frame)
    missing = _missing_labels(frame, options, spared)
    frame, used = _read_despite_words(path, {**options, "missing": missing} if missing else dict(options))
    proposal = guess(frame) if export is None else prepare_export(export, frame)
    return Reading(used, export, proposal)


def _outcome_columns(frame: pd.DataFrame) -> list[Any]:
    proposal = guess(frame)
    return [proposal.status_column, proposal.roles.get("cause")]


def _read_despite_words(path: Any, options: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and the options that read it: numbers with stray words among them are kept as text."""
    try:
        return read_table(path, **options), options
    except StrayWords as error:
        if not error.columns or set(error.columns) & set(as_list(options.get("numbers"))):
            raise
        warn(DataWarning(f"{error} For now, {listing(error.columns)} was kept as text."))
        options = options | {"text": [*as_list(options.get("text")), *error.columns]}
    return read_table(path, **options), options


def _missing_labels(
    frame: pd.DataFrame, options: Mapping[str, Any], spared: Sequence[Any]
) -> dict[Any, list[Any]]:
    """By column, the labels that mean unknown and those that the user gave. Empty if none is new."""
    given, kept = options.get("missing"), [*spared, *as_list(options.get("text"))]
    found = {}
    for name, column in frame.items():
        if column.dtype.kind == "O" and name not in kept:
            found[name] = [
                label for label in levels_of(column) if isinstance(label, str) and means_unknown(label)
            ]
    if not any(found.values()):
        return {}
    labels = {}
    for name in frame.columns:
        own = as_list(given.get(name) if isinstance(given, Mapping) else given)
        labels[name] = [*own, *found.get(name, [])]
    return {name: marks for name, marks in labels.items() if marks}


def read_cohort(path: str | os.PathLike[str], **options: Any) -> Cohort:
    """A cohort straight from a file, with the roles that `miscr init` would propose.

    SEER*Stat, NAACCR-named, cBioPortal and TCGA files are recognised. In other files, roles are guessed
    from the columns' names. Labels such as "Unknown" become missing. One warning says all that was assumed.
    If it is not certain who is dead, this is an error that says what to give.

    Args:
        path: The file.
        **options: Those of `read_table`; and those of `Cohort`, which overrule the proposal.
    """
    of_table, of_cohort = (list(signature(function).parameters)[1:] for function in (read_table, Cohort))
    for name in options:
        check_choice("option of read_cohort:", name, [*of_table, *of_cohort])
    given = {name: value for name, value in options.items() if name in of_cohort}
    with logged() as notes:
        reading = examine(path, {name: value for name, value in options.items() if name in of_table})
        proposal = reading.proposal
        if proposal.undecided is not None and not {"dead", "alive", "censored"} & given.keys():
            raise MiscrError(proposal.undecided)
        roles = _overruled(proposal, given)
        cohort = Cohort(proposal.frame, **roles)
        warn(DataWarning(_summary(reading, roles)))
    cohort.notes = tuple(notes)
    return cohort


def _overruled(proposal: Proposal, given: Mapping[str, Any]) -> dict[str, Any]:
    """The proposed roles, less those that belong with a column for which the user named another."""
    roles = dict(proposal.roles)
    companions = {
        "time": ("stop", "time_unit", "completed"),
        "stop": ("time", "completed"),
        "status": ("dead", "alive", "censored"),
        "censored": ("status", "dead", "alive"),
        "cause": ("unknown",),
        "age": ("completed",),
    }
    for role in given.keys() & companions.keys():
        if given[role] != roles.get(role):
            roles = {name: value for name, value in roles.items() if name not in companions[role]}
    if "dead" in given and proposal.status_column is not None:
        roles.setdefault("status", proposal.status_column)
        roles["alive"] = [label for label in roles.get("alive", []) if label not in as_list(given["dead"])]
    return roles | dict(given)


def _summary(reading: Reading, roles: Mapping[str, Any]) -> str:
    source = (
        "Roles were guessed from the columns' names"
        if reading.export is None
        else f"This is a {reading.export} file"
    )
    sentences = [f"{source}: {', '.join(f'{name}={value!r}' for name, value in roles.items())}."]
    if isinstance(missing := reading.options.get("missing"), Mapping):
        labels = dict.fromkeys(label for marks in missing.values() for label in as_list(marks))
        sentences.append(f"{listing(labels)} counts as missing.")
    return " ".join([*sentences, *reading.proposal.remarks])
