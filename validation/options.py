"""Every verb with each pair of options, against the known truth of one large simulated registry.

Run: python -m validation.options [--patients 400000] [--seed 1]

Patients come in types, by age and stage. Each type's hazards are known, so a true curve is a mixture over the
types. Nothing changes with the calendar, so a period or a late start of registration has the same truth.
"""

import argparse
import sys
import warnings
from functools import cache
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

import miscr

OPTIONS = ["by", "standard", "weighting", "period", "entry", "given", "weights", "imputed"]
OF_THE_DATA = {"entry", "weights", "imputed"}
OF_MODELS = {"by", *OF_THE_DATA}
STAGES = ["I", "II", "III"]
STANDARD = {0: 0.5, 60: 0.3, 75: 0.2}
TIMES, GIVEN, PERIOD = [2.0, 5.0], 1.0, (2015, 2019)
GRID = np.arange(5001) / 1000
LARGEST_Z = 4.0
"""Of a thousand independent normal errors, one exceeds this once in 16 runs."""


def population_rate(age):
    return 0.02 * np.exp(0.09 * (np.floor(age) - 70))


TABLE = miscr.LifeTable.from_frame(pd.DataFrame({"age": range(121), "rate": population_rate(np.arange(121))}))


@cache
def types():
    """Each type's share of the patients, and its excess hazard. The old are many, and of later stage."""
    table = pd.DataFrame(product(np.arange(45, 88) + 0.3, range(3)), columns=["age", "rank"])
    odds = np.exp(0.03 * (table["age"] - 65) * (1 + 0.5 * (table["rank"] - 1)))
    excess = 0.04 * np.exp(1.1 * table["rank"] + 0.025 * (table["age"] - 65))
    return table.assign(stage=np.take(STAGES, table["rank"]), share=odds / odds.sum(), excess=excess)


def registry(n, rng):
    """Diagnosed from 1995, and followed to the end of 2019 or for ten years."""
    patients = types().sample(n, weights="share", replace=True, random_state=rng).reset_index(drop=True)
    cancer, other = rng.exponential(1 / patients["excess"]), np.full(n, np.inf)
    for year in range(11):  # everyone has a birthday 0.7 years after diagnosis
        begin, end = max(year - 0.3, 0), year + 0.7
        death = begin + rng.exponential(1 / population_rate(patients["age"] + year))
        other = np.where(death < end, np.minimum(other, death), other)
    diagnosed = rng.uniform(1995, 2020, n)
    waits = np.stack([np.minimum(2020 - diagnosed, 10), cancer, other])
    event = waits.argmin(axis=0)
    return patients[["age", "stage"]].assign(
        diagnosed=diagnosed,
        time=waits.min(axis=0),
        dead=event > 0,
        cause=np.array([None, "cancer", "other"])[event],
    )


def observed(frame, options, seed):
    """The cohort or imputations that these options of the data leave."""
    rng = np.random.default_rng([seed, 1])
    roles = {"time": "time", "status": "dead", "cause": "cause", "age": "age", "start": "diagnosed"}
    if "entry" in options:  # registration began in 2010, with all who were then alive
        frame = frame.assign(entry=np.maximum(2010 - frame["diagnosed"], 0)).query("time > entry")
        roles["entry"] = "entry"
    if "weights" in options:  # the dead and the young are sampled more often
        chance = 0.3 + 0.4 * frame["dead"] + 0.2 * (frame["age"] < 60)
        frame = frame.assign(weight=1 / chance)[rng.random(len(frame)) < chance]
        roles["weights"] = "weight"
    if "imputed" not in options:
        return miscr.Cohort(frame, **roles)
    chance = 0.15 + 0.15 * (frame["age"] > 75) + 0.15 * (frame["dead"] & (frame["time"] < 0.5))
    frame = frame.assign(
        **{name: frame[name].mask(rng.random(len(frame)) < chance) for name in ("stage", "cause")}
    )
    return miscr.impute(miscr.Cohort(frame, **roles), ["age", "stage"], life_table=TABLE, m=10, seed=seed)


@cache
def type_curves():
    """Types by times: net survival, survival, and the two hazards."""
    excess = types()["excess"].to_numpy()[:, None] + 0 * GRID
    expected = population_rate(types()["age"].to_numpy()[:, None] + GRID)
    net = np.exp(-excess * GRID)
    survival = net * np.exp(-cumulative_trapezoid(expected, GRID, initial=0))
    return net, survival, excess, expected


def mixture(verb, shares, since):
    """The true curve of patients whose types have these shares, given survival to `since`."""
    start = round(1000 * since)
    net, survival, excess, expected = (curve[:, start:] for curve in type_curves())
    alive = shares @ survival

    def integral(values):
        return cumulative_trapezoid(values, GRID[start:], initial=0)

    incidences = [integral(shares @ (survival * hazard)) / alive[0] for hazard in (excess, expected)]
    curves = {
        "kaplan_meier": [alive / alive[0]],
        "nelson_aalen": [-np.log(alive / alive[0])],
        "aalen_johansen": incidences,
        "crude_probabilities": incidences,
        "pohar_perme": [shares @ net / (shares @ net[:, 0])],
        "ederer2": [np.exp(-integral(shares @ (survival * excess) / alive))],
    }[verb]
    return np.concatenate([curve[[round(1000 * t) - start for t in TIMES]] for curve in curves])


def truth(verb, options, stage):
    shares = (types()["share"] * (stage is None or types()["stage"] == stage)).to_numpy()
    since = GIVEN if "given" in options else 0.0
    if not options & {"standard", "weighting"}:
        return mixture(verb, shares, since)
    group = np.searchsorted(list(STANDARD), types()["age"], side="right") - 1
    if "weighting" not in options or verb not in ("nelson_aalen", "ederer2"):
        return sum(w * mixture(verb, shares * (group == g), since) for g, w in enumerate(STANDARD.values()))
    # These two are no means over patients, so individual weights give the curve of a reweighted cohort.
    starting = np.bincount(group, shares * type_curves()[1][:, round(1000 * since)])
    return mixture(verb, shares * (list(STANDARD.values()) / starting)[group], since)


def curves(data, options):
    """Each nonparametric verb's result and truth."""
    keywords = {"times": TIMES}
    for option, given in [
        ("by", {"by": "stage"}),
        ("standard", {"standard": STANDARD}),
        ("weighting", {"standard": STANDARD, "weighting": "individual"}),
        ("period", {"period": PERIOD}),
        ("given", {"given": GIVEN}),
    ]:
        if option in options:
            keywords |= given
    stages = STAGES if "by" in options else [None]
    for verb in (
        "kaplan_meier",
        "nelson_aalen",
        "aalen_johansen",
        "pohar_perme",
        "ederer2",
        "crude_probabilities",
    ):
        tables = [] if verb in ("kaplan_meier", "nelson_aalen", "aalen_johansen") else [TABLE]
        result = getattr(miscr, verb)(data, *tables, **keywords).to_frame()
        if verb == "aalen_johansen":
            with_sampling = result["se"]
        if verb == "crude_probabilities":
            # The SE of "expected" takes the patients' ages as fixed, but here they are drawn. So that row is
            # held to the SE of the same probability from causes of death, which includes their sampling.
            expected = result["cause"] == "expected"
            result = result.assign(
                own_se=result["se"].where(expected), se=result["se"].mask(expected, with_sampling)
            )
        yield verb, result, np.concatenate([truth(verb, options, stage) for stage in stages])


@cache
def fits(data):
    cox = {"cancer": miscr.Cox("stage + age"), "other": miscr.Cox("age")}
    return miscr.fit(data, cox), miscr.fit(data, miscr.RoystonParmar("stage + age", df=1, life_table=TABLE))


def standardised(data, options):
    """The same for the models. They take no by=, so each stage is a subgroup in over=."""
    cox, excess = fits(data)
    for stage in STAGES if "by" in options else [None]:
        over = (
            None
            if stage is None
            else f"stage == '{stage}'" + (" and entry == 0" if "entry" in options else "")
        )
        for name, fit, measure, verb in [
            ("Cox", cox, "cif", "aalen_johansen"),
            ("excess", excess, "relative_survival", "pohar_perme"),
            ("excess", excess, "crude_probability", "crude_probabilities"),
        ]:
            result = miscr.standardise(fit, measure, times=TIMES, over=over, variance="population")
            yield f"{name}: {measure}", result.to_frame(), truth(verb, set(), stage)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--patients", type=int, default=400_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    frame = registry(arguments.patients, np.random.default_rng(arguments.seed))
    data_for = cache(lambda options: observed(frame, options, arguments.seed))

    rows = []
    for chosen in [chosen for size in range(3) for chosen in combinations(OPTIONS, size)]:
        options = frozenset(chosen)
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            data = data_for(options & OF_THE_DATA)
            results = [*curves(data, options), *(standardised(data, options) if options <= OF_MODELS else ())]
        for warning in given:
            print(f"{' + '.join(chosen)}: {warning.message}")
        for verb, result, true in results:
            error = result["estimate"].to_numpy() - true
            errors = {
                "error": error,
                "z": error / result["se"],
                "own_z": error / result.get("own_se", np.nan),
            }
            rows.append(pd.DataFrame({"options": " + ".join(chosen) or "none", "verb": verb, **errors}))

    table = pd.concat(rows, ignore_index=True)
    fixed_ages = table.pop("own_z").dropna().abs()
    table["size"] = table["z"].abs().fillna(np.inf)
    print(
        table.loc[table.groupby("options", sort=False)["size"].idxmax()]
        .drop(columns="size")
        .round(4)
        .to_string(index=False)
    )
    print(
        f"{len(table):,} estimates. Errors in SEs: root mean square "
        f"{np.sqrt(np.mean(table['size'] ** 2)):.2f}, largest {table['size'].max():.2f}. "
        f"{np.mean(table['size'] < 1.96):.1%} are within 1.96."
    )
    print(
        f"Of {len(fixed_ages)} crude probabilities of expected death, {np.mean(fixed_ages < 1.96):.1%} are "
        "within 1.96 of their own SEs. Their largest error is "
        f"{table['error'][fixed_ages.index].abs().max():.4f}."
    )
    if table["size"].max() > LARGEST_Z:
        sys.exit(f"An estimate is over {LARGEST_Z} SEs from the truth.")


if __name__ == "__main__":
    main()
