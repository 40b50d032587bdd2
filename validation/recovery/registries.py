"""Real cohorts with known stages, under one set of column names."""

import io
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import miscr
from validation.common import reference

SLOVENIAN_RATES = Path(__file__).parents[2] / "tests" / "fixtures" / "slopop.csv"


@dataclass(frozen=True)
class Registry:
    """`data` has `years`, `dead`, `stage`, `age`, `diagnosed`, the `auxiliaries` and perhaps `cause`."""

    data: pd.DataFrame
    auxiliaries: list[str]
    table: miscr.LifeTable | None
    age_cuts: tuple[int, ...] = (60, 75)
    times: tuple[float, ...] = (1 / 12, 0.25, 0.5, 1, 2, 5, 10)

    @property
    def has_causes(self):
        return "cause" in self.data

    @property
    def covariates(self):
        return ["stage", "age", *self.auxiliaries]

    def cohort(self, data):
        """The age group is for the analyses alone: no imputation model is told of it."""
        groups = pd.cut(data["age"], [0, *self.age_cuts, 130], right=False).cat.rename_categories(str)
        return miscr.Cohort(
            data.assign(age_group=groups),
            time="years",
            status="dead",
            cause="cause" if self.has_causes else None,
            age="age",
            start="diagnosed",
        )


def _finnish(name):
    """Dickman's teaching data."""
    raw = miscr.read_table(reference(name), missing=["Unknown"]).dropna(subset="stage")
    data = raw[["stage", "age", "sex", "yydx", "subsite"]].assign(
        diagnosed=raw["dx"],
        years=(raw["exit"] - raw["dx"]).dt.days / 365.25,
        cause=raw["status"].astype(object).map({"Dead: cancer": "cancer", "Dead: other": "other"}),
    )
    data["dead"] = data["cause"].notna().astype(int)
    table = miscr.LifeTable.read(reference("popmort.dta")).recode(sex={1: "Male", 2: "Female"})
    return Registry(data.reset_index(drop=True), ["sex", "yydx", "subsite"], table)


def colon():
    return _finnish("colon.dta")


def melanoma():
    return _finnish("melanoma.dta")


def slovenia():
    """Colorectal cancers of the Cancer Registry of Slovenia, from R's relsurv. They have no causes."""
    export = "d <- relsurv::colrec; d$diag <- as.numeric(d$diag); write.csv(d, row.names = FALSE)"
    text = subprocess.run(["Rscript", "-e", export], check=True, capture_output=True, text=True).stdout
    raw = pd.read_csv(io.StringIO(text)).query("stage != 99")
    data = pd.DataFrame(
        {
            "stage": raw["stage"].map({1: "I", 2: "II", 3: "III"}),
            "age": raw["age"] / 365.241,
            "sex": raw["sex"].map({1: "male", 2: "female"}),
            "site": raw["site"],
            "diagnosed": 1960 + raw["diag"] / 365.241,
            "years": raw["time"] / 365.241,
            "dead": raw["stat"],
        }
    )
    return Registry(data.reset_index(drop=True), ["sex", "site"], miscr.LifeTable.read(SLOVENIAN_RATES))


def rotterdam():
    """Breast cancers, with tumour size as the stage. There is no Dutch life table here."""
    raw = miscr.read_table(reference("rott2b.dta"))
    auxiliaries = ["grade", "nodes", "pr", "hormon"]
    data = raw[["age", *auxiliaries]].assign(
        stage=raw["size"],
        diagnosed=raw["year"] + 0.5,
        years=raw["os"] / 12,
        dead=(raw["osi"] == "deceased").astype(int),
        cause=raw["cause"].astype(object).map({"Cancer": "cancer", "Other causes": "other"}),
    )
    return Registry(data, auxiliaries, None, age_cuts=(50, 65))


def prostate():
    """Byar and Green's trial: a small cohort, with six years of follow-up."""
    raw = miscr.read_table(reference("prostate.csv")).dropna(subset="age")
    raw = raw[raw["status"] != "dead - unknown cause"]
    dead = raw["status"] != "alive"
    data = raw[["age", "hx", "hg"]].assign(
        stage=raw["stage"].map({3: "III", 4: "IV"}),
        sex="male",
        diagnosed=1960 + raw["sdate"] / 365.25,
        years=(raw["dtime"] + 0.5) / 12,
        dead=dead.astype(int),
        cause=np.where(raw["status"] == "dead - prostatic ca", "cancer", "other"),
    )
    data["cause"] = data["cause"].where(dead)
    times = (1 / 12, 0.25, 0.5, 1, 2, 5)
    return Registry(data.reset_index(drop=True), ["hx", "hg"], miscr.LifeTable.us(), (73,), times)


REGISTRIES = {load.__name__: load for load in (colon, melanoma, slovenia, rotterdam, prostate)}
