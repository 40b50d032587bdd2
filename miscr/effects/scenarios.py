"""What a fitted family of models can estimate, and users' scenarios as numbers."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.data.dataset import Dataset
from miscr.data.dates import as_dates, decimal_years
from miscr.data.lifetable import LifeTable
from miscr.data.population import life_table_columns
from miscr.data.variables import Variable, as_list, plain
from miscr.effects.linearised import Parts
from miscr.effects.measures import MEASURES, Measure
from miscr.errors import MiscrError, check_choice, listing
from miscr.models.cox import CoxModel
from miscr.models.flexible import FlexibleModel
from miscr.numerics.arrays import Array

Scenario = list[dict[str, float]]
"""The values that a scenario sets, for each part."""

AGE, YEAR = "<age in the life table>", "<year in the life table>"
"""What the life table reads. A model may read the same two columns otherwise: as recorded, or as factors."""


@dataclass(frozen=True)
class Plan:
    """A measure on some models. Each group of parts acts together; `causes` labels the curves that result.

    `labels` and `reads` give each part's name and the variables that it reads. Those are keyed by their
    columns' names, apart from `AGE` and `YEAR`. The life table adds `age_offset` to an age that a user sets.
    """

    name: str
    measure: Measure
    models: list[int]
    groups: list[Parts]
    causes: list[Any]
    labels: list[Any]
    reads: list[dict[str, Variable]]
    age_offset: float = 0.0

    @classmethod
    def build(
        cls, name: str, models: Sequence[FlexibleModel | CoxModel], dataset: Dataset, cause: Any
    ) -> Plan:
        check_choice("measure", name, MEASURES)
        measure, cohort = MEASURES[name], dataset.cohort
        table = getattr(models[0].spec, "life_table", None)
        if measure.needs_life_table and table is None:
            raise MiscrError(f"{name!r} needs an excess-hazard model: RoystonParmar(..., life_table=table).")
        labels = [
            "excess" if table is not None else None if m.cause is None else cohort.causes[m.cause - 1]
            for m in models
        ]
        if measure.by_cause and labels == [None]:
            raise MiscrError(
                f"{name!r} is by cause. Fit a mapping from causes to models, or ask for 'failure'."
            )
        subdistribution = [getattr(model, "subdistribution", False) for model in models]
        if any(subdistribution) and not (all(subdistribution) and name in ("cif", "time_lost")):
            raise MiscrError(
                "Fine-Gray models give only 'cif' and 'time_lost', and don't mix with other models."
            )
        separate = measure.acts != "all" or any(subdistribution)
        if cause is not None and not measure.by_cause:
            raise MiscrError(f"{name!r} is not by cause. Leave out cause=, or ask for a 'net_' measure.")
        used = list(range(len(models)))
        if separate and cause is not None:
            for label in as_list(cause):
                check_choice("cause", label, labels)
            used = [labels.index(label) for label in as_list(cause)]
        if (
            not separate
            and models[0].cause is not None
            and (absent := [c for c in cohort.causes if c not in labels])
        ):
            raise MiscrError(
                f"{name!r} needs a model for every cause, and {listing(absent)} has none. "
                "Add it to the fit, or ask for 'net_failure'."
            )
        if len({type(models[k]) for k in used}) > 1:
            raise MiscrError("Cox and Royston-Parmar models can't be combined in one measure. Use one kind.")
        labels, reads = [labels[k] for k in used], [dict(models[k].variables) for k in used]
        if table is not None and not separate:
            reads.append(_table_reads(dataset, table))
            labels.append("expected")
        parts = tuple(range(len(labels)))
        groups: list[Parts] = [(k,) for k in parts] if separate else [parts]
        causes = labels if measure.by_cause else [None]
        return cls(name, measure, used, groups, causes, labels, reads, cohort.age_offset)

    @property
    def variables(self) -> dict[str, Variable]:
        return {key: variable for reads in self.reads for key, variable in reads.items()}

    def observed(self, dataset: Dataset, keys: Iterable[str]) -> dict[str, Array]:
        """The patients' own values of these variables."""
        columns, cohort = {}, dataset.cohort
        for key in keys:
            if key == YEAR:
                assert cohort.year is not None
                columns[key] = cohort.year
            else:
                values = dataset.complete(self.variables[key].name).values
                columns[key] = cohort.table_age(values) if key == AGE else values
        return columns

    def left_free(self, scenarios: Sequence[Scenario]) -> list[str]:
        """The variables in which patients keep their own values, in some part of some scenario."""
        free = set()
        for scenario in scenarios:
            for values, reads in zip(scenario, self.reads, strict=True):
                free |= reads.keys() - values.keys()
        return [key for key in self.variables if key in free]

    def encode(self, key: str, value: Any) -> float:
        """A user's value as the models see it. A date becomes a decimal year."""
        variable, value = self.variables[key], plain(value)
        if key == YEAR and isinstance(value, str) and value.isdecimal():
            value = int(value)
        if variable.levels is None and isinstance(value, str | datetime.date):
            dates = as_dates(pd.Series([value], dtype=object))
            if dates.notna().all() and len(str(value)) >= 10:
                return float(decimal_years(dates)[0])
        return variable.code(value) + (self.age_offset if key == AGE else 0.0)

    def scenarios(
        self, at: Mapping[Any, Mapping[str, Any]], known: Sequence[str], causes: Sequence[Any]
    ) -> list[Scenario]:
        """Each scenario's values for each part. `known` and `causes` are those of the whole fit."""
        if not isinstance(at, Mapping) or not at or not all(isinstance(v, Mapping) for v in at.values()):
            raise MiscrError(
                "Give at= as named scenarios, such as {'control': {'treated': 0}, 'treated': {'treated': 1}}."
            )
        limits.check_size("Scenarios", len(at), limits.SCENARIOS, "Ask for fewer at once.")
        columns = dict.fromkeys([*known, *(variable.name for variable in self.variables.values())])
        out = []
        for settings in at.values():
            scenario: Scenario = [{} for _ in self.reads]
            for name, value in settings.items():
                check_choice("model variable", name, columns)
                if not isinstance(value, Mapping):
                    # Avoidable deaths change the excess hazard, and leave other causes as they are.
                    value = dict.fromkeys(
                        ["excess"] if self.name == "avoidable_deaths" else self.labels, value
                    )
                for label in value:
                    check_choice("cause", label, dict.fromkeys([*causes, *self.labels]))
                for k, label in enumerate(self.labels):
                    for key, variable in self.reads[k].items():
                        if label in value and variable.name == name:
                            scenario[k][key] = self.encode(key, value[label])
            out.append(scenario)
        return out


def _table_reads(dataset: Dataset, table: LifeTable) -> dict[str, Variable]:
    age, *strata = life_table_columns(dataset, table)
    reads = {AGE: Variable(age, np.empty(0))}
    reads |= {name: dataset.variable(name).with_values(np.empty(0)) for name in strata}
    start = dataset.cohort.roles.start
    if start is not None and table.dated:
        reads[YEAR] = Variable(start, np.empty(0))
    return reads
