"""Against R's imputers: the long format through real mice, and SMC-FCS on smcfcs's competing-risks
example.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import miscr
from validation.common import Ledger
from validation.simulation import analyses, cohorts


def long_format(ledger, imp, back, theirs):
    model = {"cancer": miscr.Cox("treated + stage + marker")}
    for name, data in {"exported to mice": imp, "imported again": back}.items():
        ours = miscr.fit(data, model).coefficients().to_frame()
        for column, tolerance in [("estimate", 1e-6), ("se", 1e-6), ("df", 1e-3)]:
            ledger.check(f"{name}: {column}", ours[column], theirs[column], tolerance)


def compatible(ledger, data, theirs):
    cohort, models = (
        miscr.Cohort(data, time="t", cause="d", censored=0),
        dict.fromkeys([1, 2], miscr.Cox("x1 + x2")),
    )
    ours = (
        miscr.fit(miscr.impute(cohort, compatible_with=models, m=200, seed=1), models)
        .coefficients()
        .to_frame()
    )
    peer, m = miscr.pool(theirs["q"], np.sqrt(theirs["u"])).to_frame(), len(theirs["q"])
    for a, b in zip(ours.itertuples(), peer.itertuples(), strict=True):
        ledger.check(
            f"SMC-FCS, cause {a.cause}, {a.term}",
            a.estimate,
            b.estimate,
            round(3 * np.hypot(a.mc_error, b.mc_error), 4),
        )
        error = (
            a.se * a.fmi * np.sqrt((1 / (m - 1) + 1 / 199) / 2)
        )  # of an SE, through its between-imputation part
        ledger.check(f"SMC-FCS, cause {a.cause}, {a.term}: se", a.se, b.se, round(3 * error, 4))


def main():
    imp = analyses.default(cohorts.incomplete(cohorts.complete(0), 0, cohorts.MECHANISMS[0], 0.4), seed=1)
    ledger = Ledger()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        imp.to_long().to_csv(folder / "long.csv", index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        theirs = json.loads((folder / "result.json").read_text())
        long_format(ledger, imp, analyses.from_mice(folder / "back.csv"), theirs)
        compatible(ledger, pd.read_csv(folder / "ex_compet.csv"), theirs)
    print("For SMC-FCS, three Monte Carlo errors are allowed.")
    ledger.finish()


if __name__ == "__main__":
    main()
