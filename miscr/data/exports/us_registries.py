"""SEER*Stat case listings, and tables with NAACCR's names. Both code vital status 0 for dead."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr.data.exports.proposal import MOST_LEVELS, Proposal, as_numbers, find, levels_of
from miscr.data.exports.status import decide_status
from miscr.data.icd import group_icd10
from miscr.data.ratenames import sex_of
from miscr.data.vocabulary import means_unknown_cause

_MONTHS = ("survivalmonths", "survmosactivefollowup", "srvtimemon")
_SEER_STATUS = "vitalstatusrecode.*|statrec"
_NAACCR_STATUS = r"vitalstatus(1760)?|(n|item)?1760(vitalstatus)?"
_ONLY_NAACCR = (
    "patientidnumber|histologictypeicdo3|behaviorcodeicdo3|sequencenumbercentral|naaccrrecordversion|race1"
    "|survmosactivefollowup|dateoflastcontact|addratdxstate"
)
_DEATH_CLASSES = {
    "seercausespecific(deathclassification|cod)|vsrtsadx": ("cancer", "other"),
    "seerother(causeofdeathclassification|cod)|odthclass": ("other", "cancer"),
}
"""SEER's two classifications of deaths, with the cause that their codes 1 and 0 give to a dead patient."""
_SUMMARY_STAGES = {0: "In situ", 1: "Localized", 7: "Distant"} | dict.fromkeys([2, 3, 4, 5], "Regional")


def is_seer(names: Sequence[Any]) -> bool:
    return find(names, _SEER_STATUS) is not None and find(names, *_MONTHS, "survivaldays") is not None


def is_naaccr(names: Sequence[Any]) -> bool:
    """The words "vital status" alone prove nothing. NAACCR's own spelling does, or its other items."""
    status = find(names, _NAACCR_STATUS)
    if status is None:
        return False
    return status == "vitalStatus" or "1760" in str(status) or find(names, _ONLY_NAACCR) is not None


def seer(frame: pd.DataFrame) -> Proposal:
    proposal = Proposal(frame)
    _survival_time(proposal)
    _vital_status(proposal, proposal.find(_SEER_STATUS), _seer_deaths(proposal))
    _seer_causes(proposal)
    _age(proposal)
    sex = _sex(proposal)
    year = proposal.find("yearofdiagnosis|yeardx")
    if year is not None and as_numbers(proposal.frame[year]).between(1900, 2200).all():
        proposal.roles["start"] = proposal.add("diagnosed", as_numbers(proposal.frame[year]) + 0.5)
        proposal.remarks.append("Diagnosis is placed in the middle of its year.")
    stage = proposal.find(".*summarystage.*", "seerhistoricstage.*", ".*stagegroup.*", ".*ajcc.*stage.*")
    others = [proposal.find(pattern) for pattern in ("grade.*", "race.*")]
    labelled = [name for name in (stage, *others) if name is not None and frame[name].dtype.kind == "O"]
    if stage is not None and stage not in labelled:
        labelled.append(_summary_stage(proposal, stage))
    proposal.adjust_for(
        [proposal.roles.get("age"), sex, year if "start" in proposal.roles else None, *labelled]
    )

    age = proposal.roles.get("age")
    matched = age is not None and sex is not None and "start" in proposal.roles
    proposal.us_table = matched and "age" in proposal.roles["completed"] and str(sex).lower() == "sex"
    proposal.us_table = proposal.us_table and bool(proposal.frame[sex].map(sex_of).notna().all())
    return proposal


def naaccr(frame: pd.DataFrame) -> Proposal:
    proposal = Proposal(frame)
    start, stop = proposal.find("dateofdiagnosis"), proposal.find("dateoflastcontact")
    if start is not None:
        proposal.leave_out(_is_unknown_date(proposal.frame[start]), f"{start!r} is unknown")
        proposal.roles["start"] = start
    if start is not None and stop is not None:
        proposal.leave_out(_is_unknown_date(proposal.frame[stop]), f"{stop!r} is unknown")
        proposal.roles |= {"stop": stop, "time_unit": "years"}
    elif proposal.find(*_MONTHS) is not None:
        _survival_time(proposal)

    codes = proposal.find("causeofdeath")
    died = None
    if codes is not None:
        died = proposal.frame[codes].notna() & (as_numbers(proposal.frame[codes]) != 0)
    _vital_status(proposal, proposal.find(_NAACCR_STATUS), died)
    if not _seer_causes(proposal) and codes is not None:
        proposal.roles["cause"] = proposal.add("cause", _cancer_or_other(proposal.frame[codes]))
        proposal.remarks.append(f"A death is from cancer if {codes!r} is any malignant neoplasm.")
    _age(proposal)
    stage = proposal.find("(derived)?(seer)?summarystage.*")
    stage = None if stage is None else _summary_stage(proposal, stage)
    proposal.adjust_for([proposal.roles.get("age"), _sex(proposal), stage])
    return proposal


def _is_unknown_date(column: pd.Series) -> pd.Series:
    return column.isna() | column.astype(str).str.fullmatch(r"(9{4,8}|0{1,8})(\.0)?|9999-.*")


def _survival_time(proposal: Proposal) -> None:
    name = proposal.find(*_MONTHS, "survivaldays")
    time = as_numbers(proposal.frame[name])
    in_days = name == proposal.find("survivaldays")
    time = time.mask(time == (99_999 if in_days else 9_999))
    proposal.leave_out(time.isna(), f"{name!r} is unknown")
    time = time.dropna()
    if proposal.frame[name].dtype.kind not in "fiu":
        name = proposal.add("follow_up", time)
    proposal.roles |= {"time": name, "time_unit": "days" if in_days else "months", "completed": []}
    if not in_days and not (time % 1).any():
        proposal.roles["completed"].append("time")
        proposal.remarks.append("Survival is in completed months, so half a month is added.")


def _vital_status(proposal: Proposal, name: str, died: pd.Series | None) -> None:
    column = proposal.frame[name]
    proposal.leave_out(column.isna(), f"{name!r} is unknown")
    if set(levels_of(column)) == {1, 4}:  # SEER's older codes
        proposal.roles |= {"status": name, "dead": [4], "alive": [1]}
    else:
        decide_status(proposal, name, "alive", None if died is None else died.loc[proposal.frame.index])


def _death_class(column: pd.Series) -> pd.Series:
    """SEER's codes, from codes or labels: 1 for dead of this cause, 0 for not, and NaN for unknown."""
    text = column.astype(str)
    codes = as_numbers(column).mask(text.str.startswith("Dead (attributable"), 1)
    codes = codes.mask(text.str.startswith("Alive or dead"), 0)
    return codes.where(codes.isin([0, 1]))


def _seer_deaths(proposal: Proposal) -> pd.Series | None:
    name = proposal.find(*_DEATH_CLASSES)
    return None if name is None else _death_class(proposal.frame[name]) == 1


def _seer_causes(proposal: Proposal) -> bool:
    """Set the cause from SEER's classification, or else from its recode. Returns whether either is there."""
    for pattern, (if_one, if_zero) in _DEATH_CLASSES.items():
        if (name := proposal.find(pattern)) is None:
            continue
        cause = _death_class(proposal.frame[name]).map({1: if_one, 0: if_zero})
        if "dead" in proposal.roles and "status" in proposal.roles:
            cause = cause.where(proposal.frame[proposal.roles["status"]].isin(proposal.roles["dead"]))
        proposal.roles["cause"] = proposal.add("cause", cause)
        proposal.remarks.append(
            f"The cause is 'cancer' or 'other', by {name!r}. It is imputed where SEER has none, "
            "as for tumours that were not the patient's first."
        )
        return True
    name = proposal.find("codtositerec.*")
    if name is None or proposal.frame[name].dtype.kind != "O":
        return False
    levels = levels_of(proposal.frame[name])
    if len(levels) > MOST_LEVELS:
        proposal.remarks.append(f"{name!r} has too many causes. Export SEER's cause-specific classification.")
        return False
    proposal.roles |= {"cause": name, "unknown": [level for level in levels if means_unknown_cause(level)]}
    return True


def _cancer_or_other(codes: pd.Series) -> pd.Series:
    """From ICD-10, or from the digits of ICD-8 and ICD-9, which deaths before 1999 have."""
    number = as_numbers(codes)
    cause = group_icd10(codes.astype(object).where(number.isna()), {"cancer": "C00-C97"}).astype(object)
    is_cause = (number > 0) & ~number.isin([7777, 7797]) & ~number.between(7800, 7999)
    return cause.mask(is_cause, np.where(number.between(1400, 2089), "cancer", "other"))


def _age(proposal: Proposal) -> None:
    """Age from numbers, or from labels such as "67 years", "65-69 years" and "90+ years"."""
    name = proposal.find("ageatdiagnosis|agedx", "agerecodewithsingleages.*", "agerecode.*", "age")
    if name is None:
        return
    column, grouped = proposal.frame[name], False
    if column.dtype.kind in "fiu":
        if re.match(r"(?i)age.recode.(?!with.single)", str(name)):  # the codes of age groups
            return
        age = column.mask(column == 999)
    else:
        ends = column.astype(str).str.extract(r"^<?(\d+)(?:-(\d+))?").astype(float)
        grouped = bool(ends[1].notna().any())
        age = ((ends[0] + ends[1].fillna(ends[0]) + 1) / 2 if grouped else ends[0]).mask(ends[0] == 999)
        what = "the middle of each age group" if grouped else "the number in each label"
        proposal.remarks.append(
            f"Age is {what} of {name!r}. An open group, such as 90+, counts as its first year."
        )
    proposal.roles["age"] = name if age.equals(column) else proposal.add("age", age)
    if not grouped and not (age.dropna() % 1).any():
        proposal.roles.setdefault("completed", []).append("age")


def _sex(proposal: Proposal) -> Any:
    name = proposal.find("sex")
    if name is None or proposal.frame[name].dtype.kind not in "fiu":
        return name
    return proposal.add("sex", proposal.frame[name].map({1: "Male", 2: "Female"}))


def _summary_stage(proposal: Proposal, name: str) -> Any:
    """Labels for the codes of summary stage, of which 9 is unknown. Other systems' codes are left alone."""
    if proposal.frame[name].dtype.kind not in "fiu":
        return name
    if not re.search("(?i)summary", str(name)):
        return None
    return proposal.add("stage", proposal.frame[name].map(_SUMMARY_STAGES))
