"""The whole job on colon.dta, with the causes of deaths after 1987 hidden, beside the causes restored."""

import warnings

import pandas as pd

import miscr
from validation.common import colon, colon_cohort

TIMES = [1, 5, 10]
COVARIATES = ["age", "sex", "stage", "subsite", "yydx"]
FORMULA = "sex + rcs(age, 3) + stage + subsite + yydx"


def results(data, table):
    imp = miscr.impute(colon_cohort(data), COVARIATES, life_table=table, m=20, seed=1)
    fit = miscr.fit(
        imp, {"cancer": miscr.RoystonParmar(FORMULA, df=5), "other": miscr.RoystonParmar(FORMULA, df=3)}
    )
    sexes = {sex: {"sex": sex} for sex in ("Male", "Female")}
    return miscr.combine(
        {
            "Kaplan-Meier": miscr.kaplan_meier(imp, cause="cancer", times=TIMES),
            "Aalen-Johansen": miscr.aalen_johansen(imp, times=TIMES),
            "Pohar-Perme": miscr.pohar_perme(imp, table, by="stage", times=TIMES),
            "Standardised CIF": miscr.standardise(
                fit, "cif", cause="cancer", at=sexes, contrast="difference", times=TIMES
            ),
        }
    )


def main():
    warnings.simplefilter("once", miscr.MiscrWarning)
    data, table = colon()
    hidden = data.assign(cause=data["cause"].mask(data["exit"].dt.year > 1987))
    print(
        f"{colon_cohort(hidden)}\nStage is unknown for {data['stage'].isna().sum():,}, "
        "and imputed in both analyses."
    )
    imputed, restored = results(hidden, table), results(data, table)
    a, b = imputed.to_frame(), restored.to_frame()
    gaps = pd.DataFrame(
        {"gap": a["estimate"] - b["estimate"], "gap / se": (a["estimate"] - b["estimate"]) / a["se"]}
    )
    shown = {"causes hidden": imputed, "causes restored": restored}
    columns = {name: result.excerpt()[0]["estimate (95% CI)"] for name, result in shown.items()}
    print(a[list(imputed.keys)].fillna("").assign(**columns, **gaps.round(4)).to_string(index=False))
    print(f"\nLargest gaps:\n{gaps.abs().groupby(a['result'], sort=False).max().round(4)}")
    inside = b["estimate"].between(a["lower"], a["upper"])
    print(f"{inside.sum()} of {len(a)} restored estimates lie inside the imputed intervals.")


if __name__ == "__main__":
    main()
