"""Coverage when a stage has almost no deaths of its own, so that many fits need the weak penalty.

Run: python -m validation.sparse [--cohorts 1000]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import miscr

SHARES = {"I": 0.2, "II": 0.4, "III": 0.4}
EXCESS = {"I": 0.001, "II": 0.06, "III": 0.3}
EXPECTED = 0.04
TABLE = miscr.LifeTable.from_frame(pd.DataFrame({"age": range(121), "rate": EXPECTED}))
MODELS = {
    "excess hazard": (
        miscr.RoystonParmar("stage", df=3, tvc={"stage": 1}, life_table=TABLE),
        "relative_survival",
    ),
    "cause-specific Cox": ({"cancer": miscr.Cox("stage")}, "net_survival"),
}


def cohort(rng, n=1000):
    stage = pd.Series(rng.choice(list(SHARES), n, p=list(SHARES.values())))
    waits = np.stack(
        [rng.uniform(3, 12, n), rng.exponential(1 / stage.map(EXCESS)), rng.exponential(1 / EXPECTED, n)]
    )
    event = waits.argmin(axis=0)
    frame = pd.DataFrame({"stage": stage, "age": 70.5, "time": waits.min(axis=0), "dead": event > 0})
    frame["cause"] = np.array([None, "cancer", "other"])[event]
    return miscr.Cohort(frame, time="time", status="dead", cause="cause", age="age")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cohorts", type=int, default=1000)
    warnings.simplefilter("ignore", miscr.MiscrWarning)
    truths = {stage: np.exp(-5 * rate) for stage, rate in EXCESS.items()}
    truths["all"] = sum(SHARES[stage] * truths[stage] for stage in SHARES)
    at = {stage: {"stage": stage} for stage in SHARES} | {"all": {}}

    frames = []
    for seed in range(parser.parse_args().cohorts):
        data = cohort(np.random.default_rng(seed))
        for name, (model, measure) in MODELS.items():
            fit = miscr.fit(data, model)
            for scale in ("cloglog", "log"):
                result = miscr.standardise(fit, measure, times=[5], at=at, variance="population", scale=scale)
                frames.append(result.to_frame().assign(model=name, scale=scale, penalised=fit.penalised))
    rows = pd.concat(frames)
    true = rows["scenario"].map(truths)
    rows = rows.assign(
        bias=rows["estimate"] - true,
        covers=(rows["lower"] <= true) & (true <= rows["upper"]),
        width=rows["upper"] - rows["lower"],
    )
    summary = {"bias": ("bias", "mean"), "coverage": ("covers", "mean"), "median_width": ("width", "median")}
    print("Five-year net survival, in all cohorts and by whether the fit was penalised")
    for keys in (["model", "scale", "scenario"], ["model", "scale", "penalised", "scenario"]):
        print(rows.groupby(keys).agg(cohorts=("bias", "size"), **summary).round(4).to_string())


if __name__ == "__main__":
    main()
