"""The ways of handling the missing data, and the one analysis that follows each."""

import numpy as np
import pandas as pd

import miscr
from validation.simulation.cohorts import TABLE, TRUE_TIME, cohort

COVARIATES = ["treated", "stage", "marker", "age"]
FORMULA = " + ".join(COVARIATES)
ARMS = {"untreated": {"treated": 0}, "treated": {"treated": 1}}
MODELS = {"cancer": miscr.RoystonParmar(FORMULA, df=1), "other": miscr.RoystonParmar("age", df=3)}


def analyse(data):
    """Rows of estimate, lower and upper, in the order of `truth`."""
    cox = miscr.fit(data, {"cancer": miscr.Cox(FORMULA)})
    options = {"at": ARMS, "cause": "cancer", "contrast": "difference", "variance": "population"}
    results = [
        (miscr.kaplan_meier(data, cause="cancer", times=[TRUE_TIME]), [0]),
        (miscr.aalen_johansen(data, cause="cancer", times=[TRUE_TIME]), [0]),
        (miscr.pohar_perme(data, TABLE, by="stage", times=[5]), [0, 2]),
        (cox.coefficients(), [0, 2, 3]),
        (miscr.standardise(miscr.fit(data, MODELS), "cif", times=[TRUE_TIME], **options), [2]),
    ]
    return np.concatenate(
        [np.column_stack([r.frame[c] for c in ("estimate", "lower", "upper")])[rows] for r, rows in results]
    )


def default(data, **settings):
    return miscr.impute(cohort(data), COVARIATES, life_table=TABLE, **settings)


def without_time(data, **settings):
    """Morisot's model: neither follow-up time nor vital status predicts anything."""
    predictors = {
        name: [other for other in COVARIATES if other != name] for name in ("stage", "marker", "cause")
    }
    return miscr.impute(
        cohort(data), COVARIATES, predictors=predictors, **settings | {"m": 5, "iterations": 5}
    )


def complete_cases(data, **settings):
    known = data[COVARIATES].notna().all(axis=1) & (data["cause"].notna() | (data["dead"] == 0))
    return cohort(data[known])


def from_mice(path):
    long = pd.read_csv(path)
    return miscr.Imputations.from_long(
        long, time="years", status="dead", cause="cause", age="age", start="diagnosed"
    )


METHODS = {"miscr": default, "without time": without_time, "complete cases": complete_cases}
