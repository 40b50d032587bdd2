"""Which of a fit's coefficients a test names. Each model knows their terms, so no label is ever parsed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from miscr.errors import MiscrError, check_choice, check_type
from miscr.models.cox import CoxModel
from miscr.models.flexible import TIME_TERM, FlexibleModel
from miscr.results.external import without_lists


def select_coefficients(
    models: Sequence[FlexibleModel | CoxModel], searched: Sequence[int], wanted: Sequence[Any]
) -> list[int]:
    """Positions among the coefficients of all the models, of those wanted in the `searched` ones."""
    if not wanted:
        raise MiscrError("Name at least one term to test.")
    offsets = [sum(len(model.names) for model in models[:k]) for k in range(len(models))]
    tested = set()
    for written in wanted:
        check_type("A term", written, str, "text, such as 'stage'")
        for find in (_as_written, _of_column):
            found = {offsets[k] + j for k in searched for j in find(models[k], written)}
            if found:
                break
        else:
            choices = [name for k in searched for name in (*models[k].term_names(), *models[k].names)]
            check_choice("term", written, dict.fromkeys(choices))
        tested |= found
    return sorted(tested)


def _as_written(model: FlexibleModel | CoxModel, written: str) -> list[int]:
    """The coefficient of that name, or those of that term in any spelling."""
    covariates, over_time = _split(written)
    term = model.design.formula.find(covariates)
    spellings = {written} if term is None else {term.name + over_time}
    return [
        j
        for j, (name, own) in enumerate(zip(model.names, model.term_names(), strict=True))
        if name == written or own in spellings or without_lists(own) == written
    ]


def _of_column(model: FlexibleModel | CoxModel, written: str) -> list[int]:
    """The coefficients of the terms that read only this column, such as `C(stage)` or `rcs(age, 3)`."""
    column, over_time = _split(written)
    terms = {term.name + over_time for term in model.design.formula.terms if term.reads == [column]}
    return [j for j, own in enumerate(model.term_names()) if own in terms]


def _split(written: str) -> tuple[str, str]:
    """A term's covariates, and the ending that asks for their time-dependent effect."""
    covariates = written.removesuffix(f":{TIME_TERM}")
    return covariates, written[len(covariates) :]
