"""Read every reference file, and compare it with what pandas reads or with its own text."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import miscr
from validation.common import Ledger, reference


def tables(ledger):
    for name in ("prostate.csv", "rott2b.dta", "colon.dta", "breast_NW.dta"):
        path = reference(name)
        ours = miscr.read_table(path, labels=False)
        theirs = (
            pd.read_csv(path) if name.endswith("csv") else pd.read_stata(path, convert_categoricals=False)
        )
        ledger.check(f"{name}: shape", ours.shape, theirs.shape, 0)
        different = (ours.astype(object) != theirs.astype(object)) & ~(ours.isna() & theirs.isna())
        ledger.check(f"{name}: cells that differ", different.sum(axis=None), 0, 0)


def dates(ledger):
    """Stata counts days from 1960. One file has an old display format, and one has fractions of a day."""
    for name, column in [("diet.dta", "dob"), ("simulated_improvements.dta", "exit")]:
        stored = pd.read_stata(reference(name), convert_dates=False)[column]
        read = miscr.read_table(reference(name))[column]
        seconds = (read - pd.Timestamp("1960-01-01")).dt.total_seconds()
        gap = (seconds - stored.astype(float) * 86_400).abs().max()
        ledger.check(f"{name}: seconds by which {column} is off", gap, 0, 1)


def rate(table, year=1990.0, **stratum):
    """The rate at age 70, through the public interface."""
    data = pd.DataFrame({"t": [1.0], "d": 0, "age": 70, "dx": year, **stratum})
    cohort = miscr.Cohort(data, time="t", status="d", age="age", start="dx")
    return -np.log(miscr.expected_survival(cohort, table, times=[1]).to_frame()["estimate"])


def life_tables(ledger):
    for name, stratum in [("popmort.dta", {"sex": 1}), ("popmort_NW.dta", {"sex": 2, "dep": 3})]:
        raw = pd.read_stata(reference(name), convert_categoricals=False).rename(
            columns=lambda c: c.lstrip("_")
        )
        cell = raw.query(
            " and ".join(f"{key} == {value}" for key, value in (stratum | {"age": 70, "year": 1990}).items())
        )
        ledger.check(
            f"{name}: a rate",
            rate(miscr.LifeTable.read(reference(name), labels=False), **stratum),
            cell["rate"],
            1e-7,
        )
    for name, sex, position in [("Mx_1x1.txt", "Male", 3), ("fltper_1x1.txt", "Female", 2)]:
        row = next(
            line.split()
            for line in reference(name).read_text().splitlines()
            if line.split()[:2] == ["1990", "70"]
        )
        ledger.check(
            f"{name}: a rate",
            rate(miscr.LifeTable.read(reference(name)), sex=sex),
            float(row[position]),
            1e-9,
        )


def published_life_tables(ledger):
    """Men's rates at 70, beside the cells that pandas finds, or that R wrote to the tests' slopop.csv."""
    ons = pd.read_excel(reference("ons_uk.xlsx"), sheet_name="2015-2017", skiprows=6, engine="calamine")
    who = pd.read_csv(reference("who_sweden_2019.csv"), skiprows=1)
    ssa = pd.read_csv(reference("ssa.csv")).set_index(["Sex", "Age"])
    nchs = pd.read_csv(reference("nchs_2011.csv")).set_index(["male", "age"])
    slopop = pd.read_csv(Path(__file__).parents[1] / "tests/fixtures/slopop.csv")
    is_rate = who["Indicator"].str.startswith("nMx")
    for name, year, expected in [
        ("ons_uk.xlsx", 2016.0, ons.query("x == 70")["mx"]),
        ("who_sweden_2019.csv", 2019.0, who["Male"][is_rate & (who["Age Group"] == "70-74 years")]),
        ("ssa.csv", 2015.0, -np.log1p(-ssa["DeathProb"]["Male", 70])),
        ("nchs_2011.csv", 2011.0, -np.log1p(-nchs["qx"][1, 70])),
        ("slopop.rda", 2000.0, slopop.query("sex == 'male' and age == 70 and year == 2000")["rate"]),
    ]:
        table = miscr.LifeTable.read(reference(name))
        ledger.check(f"{name}: a rate", rate(table, year, sex="Male", male=1), expected, 1e-7)


def deprivation(ledger):
    """The cohort labels sex and deprivation, and the life table codes them. Either side can be converted."""
    coded, estimates = miscr.LifeTable.read(reference("popmort_NW.dta")), []
    labelled = coded.recode(sex={1: "male", 2: "female"}, dep={1: "leastdep", 5: "mostdep"})
    for labels, table, dead in [(False, coded, 1), (True, labelled, "dead")]:
        data = miscr.read_table(reference("breast_NW.dta"), labels=labels)
        data["dx"] = pd.to_datetime(
            data["datediag"], unit="D", origin="1960-01-01"
        )  # a count, with no date format
        cohort = miscr.Cohort(data, time="survtime", status="dead", dead=[dead], age="agediag", start="dx")
        estimates.append(miscr.pohar_perme(cohort, table, by="dep", times=[4]).to_frame()["estimate"])
    ledger.check("net survival by deprivation, labels and codes", *estimates, 1e-12)


def main():
    warnings.simplefilter("once", miscr.MiscrWarning)
    ledger = Ledger()
    tables(ledger)
    dates(ledger)
    life_tables(ledger)
    published_life_tables(ledger)
    deprivation(ledger)
    ledger.finish()


if __name__ == "__main__":
    main()
