"""Write a report as CSV tables, PNG figures and one self-contained page."""

from __future__ import annotations

import base64
import platform
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from miscr.analysis.fitting import Fit
from miscr.analysis.source import Data, cohort_of
from miscr.data.followup import UNKNOWN
from miscr.imputation.result import Imputations
from miscr.report.contents import Report
from miscr.report.methods import methods_paragraph
from miscr.results.estimates import Estimates
from miscr.results.findings import Findings, write_csv
from miscr.version import __version__

_PATIENT_ROWS = "risks"
"""The one table of any result that has a row for each patient."""
_ROWS = 80
_HEADINGS = (
    "Cohort and missing data",
    "Imputation and convergence",
    "Estimates",
    "Models",
    "Sensitivity analyses",
)


@dataclass
class _Item:
    """One result on the page. A table is its caption, its cells as text, and remarks."""

    name: str
    tables: list[tuple[str, pd.DataFrame, list[str]]] = field(default_factory=list)
    figures: list[str] = field(default_factory=list)


def _saved(figure: Any, path: Path) -> str:
    import matplotlib.pyplot as plt

    figure.savefig(path, dpi=120)
    plt.close(figure)
    return base64.b64encode(path.read_bytes()).decode()


def _item(out: Path, prefix: str, name: str, result: Estimates | Findings, draw: bool = True) -> _Item:
    stem, item = f"{prefix}-{name}".replace(" ", "_"), _Item(name)
    result.to_csv(out / f"{stem}.csv")
    item.tables.append((result.heading(), *result.excerpt(_ROWS)))
    if isinstance(result, Estimates):
        if "result" in result.keys and len(result) <= 4 * _ROWS:
            item.tables = [
                (
                    result.heading(),
                    Findings("", result.table().reset_index()).excerpt(_ROWS)[0],
                    list(result.notes),
                )
            ]
        if (
            draw
            and result.frame["estimate"].notna().any()
            and ("time" in result.keys or len(result) <= _ROWS)
        ):
            item.figures.append(_saved(result.plot().figure, out / f"{stem}.png"))
        return item
    for label, table in result.tables.items():
        if label != _PATIENT_ROWS:
            write_csv(table, out / f"{stem}.{label}.csv")
            if prefix != "diagnostics":
                item.tables.append(
                    (label.replace("_", " ").capitalize(), *Findings("", table).excerpt(_ROWS))
                )
    for j, figure in enumerate(result.figures.values()):
        item.figures.append(_saved(figure(), out / f"{stem}{f'.{j + 1}' * bool(j)}.png"))
    return item


def _cohort(data: Data) -> Findings:
    cohort = cohort_of(data)
    counts = {"Patients": len(cohort), "Deaths": np.count_nonzero(cohort.event)}
    counts |= {f"Deaths from {cause}": np.sum(cohort.event == k) for k, cause in enumerate(cohort.causes, 1)}
    if cohort.roles.cause is not None:
        counts["Deaths of unknown cause"] = np.sum(cohort.event == UNKNOWN)
    counts["Person-years"] = round(
        np.sum(cohort.time - (0 if cohort.entry is None else cohort.entry)) / cohort.units_per_year
    )
    notes = (f"Rows are counted without their weights, {cohort.roles.weights!r}.",) * (
        cohort.roles.weights is not None
    )
    return Findings(
        "Counts", pd.DataFrame({"what": list(counts), "count": list(counts.values())}), notes=notes
    )


def _imputation(imp: Imputations) -> dict[str, Findings]:
    models = [(name, how.method, ", ".join(map(str, how.predictors))) for name, how in imp.imputed.items()]
    found = {
        "models": Findings(
            "Imputation models", pd.DataFrame(models, columns=["variable", "method", "predictors"])
        )
    }
    events = imp.log[imp.log["event"] != "warning"]
    return found | ({"log": Findings("Events in the chains", events)} if len(events) else {})


class Page:
    """Writes each result's files into a folder as it is added, and at last the page that shows them all.

    `undrawn` are the estimates that share another's figure.
    """

    def __init__(self, folder: Path, undrawn: Collection[str] = ()) -> None:
        self.folder, self.undrawn = folder, undrawn
        self.sections: dict[str, list[_Item]] = {heading: [] for heading in _HEADINGS}

    def add_diagnostics(self, data: Data, diagnostics: Mapping[str, Findings]) -> None:
        described = {"cohort": _cohort(data), **diagnostics}
        if isinstance(data, Imputations) and data.imputed:
            described |= _imputation(data)
        for name, findings in described.items():
            of_the_data = name in ("cohort", "missingness", "known and unknown causes", "support")
            heading = "Cohort and missing data" if of_the_data else "Imputation and convergence"
            self.sections[heading].append(_item(self.folder, "diagnostics", name, findings))

    def add_model(self, name: str, fit: Fit) -> None:
        item = _item(self.folder, "model", name, fit.coefficients(), draw=False)
        statistics = Findings("Fit", fit.statistics())
        statistics.to_csv(self.folder / f"model-{name}.fit.csv".replace(" ", "_"))
        item.tables.append((statistics.title, *statistics.excerpt()))
        self.sections["Models"].append(item)

    def add_estimate(self, name: str, result: Estimates | Findings) -> None:
        self.sections["Estimates"].append(
            _item(self.folder, "estimates", name, result, name not in self.undrawn)
        )

    def add_sensitivity(self, name: str, result: Findings) -> None:
        self.sections["Sensitivity analyses"].append(_item(self.folder, "sensitivity", name, result))

    def write(self, report: Report) -> None:
        import jinja2

        facts = {"miscr": __version__, "Python": platform.python_version()}
        facts |= {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "formulaic")}
        if isinstance(report.data, Imputations):
            facts["Seed"] = str(report.data.specification().seed)
        facts |= {f"SHA-256 of {name}": digest for name, digest in report.checksums.items()}
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        template = environment.from_string((resources.files("miscr.report") / "page.html").read_text("utf-8"))
        page = template.render(
            report=report,
            sections={heading: items for heading, items in self.sections.items() if items},
            methods=methods_paragraph(report),
            facts=facts,
        )
        (self.folder / "report.html").write_text(page, "utf-8")
