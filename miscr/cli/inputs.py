"""The cohort and life table that an analysis file describes."""

from __future__ import annotations

import pandas as pd

from miscr.cli.settings import Settings, check_keys, keys_of
from miscr.data import rules
from miscr.data.cohort import Cohort
from miscr.data.exports.reading import prepare_export
from miscr.data.files.tables import read_table
from miscr.data.icd import group_icd10
from miscr.data.labels import warn_of_unknown_labels
from miscr.data.lifetable import LifeTable
from miscr.data.variables import as_list, get_column
from miscr.errors import DataWarning, MiscrError, check_choice, warn


def read_data(settings: Settings) -> pd.DataFrame:
    section = settings["data"]
    check_keys(section, ["file", "export", "columns", "icd10", "keep", *keys_of(read_table, 1)[0]], ["file"])
    columns, icd10, keep = section.pop("columns", {}), section.pop("icd10", None), section.pop("keep", None)
    export = section.pop("export", None)
    frame = read_table(settings.place(section.pop("file")), **section)
    if export is not None:
        frame = prepare_export(export, frame).frame
    if icd10 is not None:
        check_keys(icd10, ["column", "into", *keys_of(group_icd10, 1)[0]], ["column", "into", "groups"])
        options = {key: value for key, value in icd10.items() if key not in ("column", "into")}
        frame[icd10["into"]] = group_icd10(get_column(frame, icd10["column"]), **options)
    for name, rule in columns.items():
        warn_of_unknown_labels(rule, frame, f"columns.{name}")
        frame[name] = rules.evaluate(rule, frame, f"columns.{name}")
    if keep is not None:
        kept = rules.selection(keep, frame, "keep")
        warn(DataWarning(f"keep = {keep!r} left out {(~kept).sum():,} of {len(kept):,} rows."))
        frame = frame[kept]
    return frame


def make_cohort(settings: Settings, frame: pd.DataFrame) -> Cohort:
    check_keys(settings["cohort"], *keys_of(Cohort, 1))
    return Cohort(frame, **settings["cohort"])


def read_life_table(settings: Settings) -> LifeTable | None:
    section = settings["life_table"]
    if not section:
        return None
    check_keys(
        section,
        [
            "file",
            "builtin",
            "recode",
            "rename",
            *keys_of(LifeTable.from_frame, 1)[0],
            *keys_of(read_table, 1)[0],
        ],
    )
    recode, rename = section.pop("recode", {}), section.pop("rename", {})
    if "file" in section and "builtin" not in section:
        table = LifeTable.read([settings.place(name) for name in as_list(section.pop("file"))], **section)
    elif list(section) == ["builtin"]:
        check_choice("builtin", section["builtin"], ["us"])
        table = LifeTable.us()
    else:
        raise MiscrError('Give file with its options, or else builtin = "us".')
    return table.recode(**recode).rename(**rename)
