"""A small simulated study with any combination of options, and the ways to write it differently."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import miscr

PER_YEAR = {"years": 1.0, "months": 12.0, "days": 365.25}
ODD_NAMES = {
    "time": "follow-up (y)",
    "entry": "entry+",
    "stage": "class",
    "z": "µg [z]",
    "age": "C",
    "sex": "sex at birth",
    "cause": "why:",
    "dx": "d.x",
    "w": "n",
}
ODD_LEVELS = {"a": "z (55,65]", "b": "[0, 55)", "c": "A]:x", "cancer": "z, 1", "other": "a - b"}


@dataclass(frozen=True)
class Design:
    """The options that belong to the data."""

    seed: int
    entry: bool
    weights: str | None
    imputed: bool


designs = st.builds(
    Design,
    seed=st.integers(0, 30),
    entry=st.booleans(),
    weights=st.sampled_from([None, "frequency", "sampling"]),
    imputed=st.booleans(),
)


@dataclass(frozen=True)
class Study:
    """`frames` are the data as recorded, then any completed sets. The rest says how they are spelt."""

    design: Design
    frames: tuple
    names: dict = field(default_factory=dict)
    levels: dict = field(default_factory=dict)
    unit: str = "years"
    origin: float = 0.0
    tolerance: float = 1e-6

    def name(self, column):
        return self.names.get(column, column)

    def level(self, label):
        return self.levels.get(label, label)

    def times(self, *months):
        return [month / 12 * PER_YEAR[self.unit] for month in months]

    def formula(self, template):
        return template.format(**{name: f"`{self.name(name)}`" for name in ("stage", "z", "age", "sex")})

    def table(self):
        return life_table().rename(sex=self.name("sex"))

    def data(self):
        columns = {"time": "time", "status": "dead", "cause": "cause", "age": "age", "start": "dx"}
        if self.design.entry:
            columns["entry"] = "entry"
        if self.design.weights:
            columns["weights"] = "w"
        roles = {role: self.name(column) for role, column in columns.items()}
        roles |= {"time_unit": self.unit, "weight_type": self.design.weights}
        if not self.design.imputed:
            return miscr.Cohort(self.frames[0], **roles)
        numbered = [f.assign(**{".imp": i, ".id": np.arange(len(f))}) for i, f in enumerate(self.frames)]
        return miscr.Imputations.from_long(pd.concat(numbered), **roles)

    def changed(self, change, **how):
        return replace(self, frames=tuple(change(frame) for frame in self.frames), **how)


@cache
def life_table():
    cells = pd.MultiIndex.from_product(
        [["f", "m"], range(2000, 2021), range(111)], names=["sex", "year", "age"]
    )
    rates = cells.to_frame(index=False)
    log_rate = 0.09 * (rates["age"] - 70) + 0.3 * (rates["sex"] == "m") - 0.02 * (rates["year"] - 2010)
    return miscr.LifeTable.from_frame(rates.assign(rate=0.015 * np.exp(log_rate)))


@cache
def simulate(design, n=240):
    """Times are whole months, so that they tie with each other and with the times asked for."""
    rng = np.random.default_rng(design.seed)
    stage, z, age = rng.choice(list("abc"), n), rng.normal(size=n), rng.uniform(45, 85, n)
    rate = 0.15 * np.exp(0.4 * z + 0.7 * (stage == "c") + 0.02 * (age - 65))
    waits = np.stack([rng.uniform(2, 9, n), rng.exponential(1 / rate), rng.exponential(14, n)])
    months, event = np.ceil(12 * waits.min(axis=0)), waits.argmin(axis=0)
    complete = pd.DataFrame(
        {
            "time": months / 12,
            "entry": np.floor(months * rng.random(n)) * (rng.random(n) < 0.3) / 12,
            "dead": event > 0,
            "cause": np.array([None, "cancer", "other"])[event],
            "dx": pd.Timestamp("2004-01-01") + pd.to_timedelta(rng.integers(0, 2900, n), unit="D"),
            "stage": stage,
            "z": z,
            "age": age,
            "sex": rng.choice(["f", "m"], n),
            "w": rng.uniform(0.5, 3, n) if design.weights == "sampling" else rng.integers(0, 4, n),
        }
    )
    if not design.imputed:
        return Study(design, (complete,))
    gaps = {"stage": rng.random(n) < 0.2, "cause": (rng.random(n) < 0.2) & (event > 0)}
    frames = [complete.assign(**{name: complete[name].mask(gap) for name, gap in gaps.items()})]
    for _ in range(3):
        draws = {name: rng.choice(complete[name].dropna().unique(), n) for name in gaps}
        frames.append(
            complete.assign(**{name: complete[name].mask(gaps[name], draws[name]) for name in gaps})
        )
    return Study(design, tuple(frames))


def reordered(study):
    order = np.random.default_rng(0).permutation(len(study.frames[0]))
    return study.changed(lambda frame: frame.iloc[order])


def relabelled(study):
    """The new labels sort in another order, which changes the reference levels."""
    return study.changed(lambda f: f.replace({"stage": ODD_LEVELS, "cause": ODD_LEVELS}), levels=ODD_LEVELS)


def renamed(study):
    return study.changed(lambda frame: frame.rename(columns=ODD_NAMES), names=ODD_NAMES)


def in_unit(unit):
    def convert(study):
        scale = PER_YEAR[unit]
        return study.changed(lambda f: f.assign(time=f["time"] * scale, entry=f["entry"] * scale), unit=unit)

    return convert


def in_single_precision(study):
    single = dict.fromkeys(["time", "entry", "z", "age", "w"], "float32")
    return study.changed(lambda frame: frame.astype(single), tolerance=2e-4)


def in_other_types(study):
    def convert(frame):
        levels = pd.CategoricalDtype(["c", "unused", "a", "b"])
        frame = frame.assign(dx=frame["dx"].dt.strftime("%Y-%m-%d"), dead=frame["dead"].astype("int8"))
        return frame.convert_dtypes().astype({"stage": levels, "sex": "category", "age": object})

    return study.changed(convert)


def shifted(study):
    return study.changed(lambda frame: frame.assign(z=frame["z"] + 2000), origin=2000.0, tolerance=1e-5)


def expanded(study):
    """Counts as repeated rows. Other weights are multiplied by a constant, which changes nothing either."""
    if study.design.weights == "frequency":
        repeated = study.changed(lambda frame: frame.loc[frame.index.repeat(frame["w"])])
        return replace(repeated, design=replace(study.design, weights=None))
    return study.changed(lambda frame: frame.assign(w=frame["w"] / 5000))


REWRITES = {
    "rows reordered": reordered,
    "levels renamed": relabelled,
    "columns renamed": renamed,
    "in months": in_unit("months"),
    "in days": in_unit("days"),
    "single precision": in_single_precision,
    "other types": in_other_types,
    "covariate shifted": shifted,
    "counts expanded": expanded,
}
