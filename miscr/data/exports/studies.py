"""Clinical files of cBioPortal, and of TCGA: Biotab files, the pan-cancer resource and GDC's downloads."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from miscr.data.dates import DAYS_PER_YEAR
from miscr.data.exports.proposal import Proposal, as_numbers, find
from miscr.data.exports.status import decide_status
from miscr.data.followup import OLDEST
from miscr.data.variables import among

_OS_MONTHS, _OS_STATUS = "osmonths|overallsurvivalmonths", "osstatus|overallsurvivalstatus"
_TO_DEATH = "daystodeath|deathdaysto"
_TO_CONTACT = "daystolastfollowup|lastcontactdaysto"
_PATIENT = ("patientid", "(bcrpatient)?barcode", "casesubmitterid", "caseid", "patient")
_AGES = (
    "age",
    "ageatinitialpathologicdiagnosis",
    "diagnosisage",
    "ageatdiagnosis",
    "ageatindex",
)
_COVARIATES = (
    ("sex|gender|sexatbirth",),
    ("ajccpathologic(tumor)?stage", "(tumor|clinical|pathologic)?stage", "neoplasmdiseasestage.*"),
    ("(tumor|histological|neoplasmhistologic)?grade",),
    ("race(category)?",),
)
_CAUSES = {
    "1:dead with tumor": "cancer",
    "dead with tumor": "cancer",
    "died of disease": "cancer",
    "1": "cancer",
    "0:alive or dead tumor free": "other",
    "alive or dead tumor free": "other",
    "died of other causes": "other",
    "0": "other",
}


def is_cbioportal(names: Sequence[Any]) -> bool:
    return find(names, _OS_MONTHS) is not None and find(names, _OS_STATUS) is not None


def is_tcga(names: Sequence[Any]) -> bool:
    if "OS" in names and "OS.time" in names:
        return True
    return find(names, "vitalstatus") is not None and find(names, _TO_DEATH) is not None


def cbioportal(frame: pd.DataFrame) -> Proposal:
    proposal = Proposal(frame)
    status = proposal.find(_OS_STATUS)
    _one_row_each(proposal, [status, proposal.find(_OS_MONTHS)])
    _vital_status(proposal, status, "dead")
    _time(proposal, proposal.find(_OS_MONTHS), "months")
    _cause(proposal, proposal.find("dssstatus|diseasespecificsurvivalstatus", "(patients)?vitalstatus"))
    _covariates(proposal)
    return proposal


def tcga(frame: pd.DataFrame) -> Proposal:
    proposal = Proposal(frame)
    if "OS" in frame and "OS.time" in frame:
        _one_row_each(proposal, ["OS", "OS.time"])
        _vital_status(proposal, "OS", "dead")
        _time(proposal, "OS.time", "days")
        _cause(proposal, "DSS" if "DSS" in frame else None)
    else:
        status, death, contact = (
            proposal.find(pattern) for pattern in ("vitalstatus", _TO_DEATH, _TO_CONTACT)
        )
        _one_row_each(proposal, [status, death], latest=contact)
        _vital_status(proposal, status, None, died=as_numbers(proposal.frame[death]).notna())
        days = as_numbers(proposal.frame[death])
        if contact is not None:
            alive = among(proposal.frame[status], proposal.roles.get("alive", [0]))
            days = days.mask(alive, as_numbers(proposal.frame[contact]))
        proposal.remarks.append(f"Follow-up is {death!r} for the dead, and the last contact for the living.")
        _time(proposal, proposal.add("follow_up", days), "days")
    _covariates(proposal)
    return proposal


def _one_row_each(proposal: Proposal, outcome: list[Any], latest: Any = None) -> None:
    """These files repeat a patient for each sample or treatment. The row with the `latest` contact stays."""
    patient = proposal.find(*_PATIENT)
    if patient is None:
        return
    frame = proposal.frame
    if latest is not None:
        frame = frame.loc[as_numbers(frame[latest]).sort_values(ascending=False, kind="stable").index]
    repeats = frame.duplicated([patient, *outcome]) & frame[patient].notna()
    proposal.leave_out(repeats.loc[proposal.frame.index], f"{patient!r} repeats a patient")
    if proposal.frame[patient].dropna().duplicated().any():
        proposal.remarks.append(
            f"Some patients in {patient!r} have several rows, with different follow-up. Keep one."
        )


def _vital_status(
    proposal: Proposal, name: str, one_means: str | None, died: pd.Series | None = None
) -> None:
    proposal.leave_out(proposal.frame[name].isna(), f"{name!r} is unknown")
    decide_status(proposal, name, one_means, None if died is None else died.loc[proposal.frame.index])


def _time(proposal: Proposal, name: str, unit: str) -> None:
    proposal.leave_out(~(as_numbers(proposal.frame[name]) >= 0), "the follow-up is unknown or negative")
    if proposal.frame[name].dtype.kind not in "fiu":
        name = proposal.add("follow_up", as_numbers(proposal.frame[name]))
    proposal.roles |= {"time": name, "time_unit": unit}


def _cause(proposal: Proposal, name: Any) -> None:
    if name is None or "status" not in proposal.roles:
        return
    frame, roles = proposal.frame, proposal.roles
    labels = frame[name].astype(str).str.lower().str.removesuffix(".0")
    cause = labels.map(_CAUSES).where(among(frame[roles["status"]], roles.get("dead", [1])))
    if cause.notna().any():
        roles["cause"] = proposal.add("cause", cause)
        proposal.remarks.append(
            f"The cause is 'cancer' or 'other', by {name!r}. It is imputed where that is blank."
        )


def _covariates(proposal: Proposal) -> None:
    name = proposal.find(*_AGES)
    if name is not None and as_numbers(proposal.frame[name]).notna().any():
        age = as_numbers(proposal.frame[name])
        if age.median() > OLDEST:  # GDC counts it in days
            name = proposal.add("age", age / DAYS_PER_YEAR)
        elif proposal.frame[name].dtype.kind not in "fiu":
            # The oldest are often hidden, as ">89".
            name = proposal.add("age", as_numbers(proposal.frame[name].astype(str).str.strip("<>=+ ")))
        proposal.roles["age"] = name
    proposal.adjust_for([proposal.roles.get("age"), *(proposal.find(*patterns) for patterns in _COVARIATES)])
