"""`miscr run`: check an analysis file on a trial, do the work, and write the results."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib

from miscr.analysis.source import Data
from miscr.cli import inputs
from miscr.cli.checks import check_outputs, trial
from miscr.cli.settings import Problems, Settings, read_settings
from miscr.cli.steps import Results, Steps
from miscr.data.cohort import Cohort
from miscr.diagnostics.gaps import imputations
from miscr.errors import ImputationWarning, MiscrError, collect, warn
from miscr.report.contents import Report, checksum, diagnose
from miscr.report.folder import OutputFolder
from miscr.report.page import Page

_PRINTED_ROWS = 60


def _prepare(settings: Settings) -> tuple[Cohort, Steps]:
    problems = Problems(settings.path)
    with problems.section("data"):
        frame = inputs.read_data(settings)
    if not problems.found:
        with problems.section("cohort"):
            cohort = inputs.make_cohort(settings, frame)
    with problems.section("life_table"):
        table = inputs.read_life_table(settings)
    problems.stop_if_any()
    return cohort, Steps(
        settings, table, {f"{c:g}" if isinstance(c, float) else str(c): c for c in cohort.causes}
    )


@contextmanager
def _workers(settings: Settings, jobs: int | None, scheduler: str | None) -> Iterator[None]:
    if (
        scheduler is None
        and jobs is None
        and (scheduler := settings["run"].get("scheduler"))
        and ":" not in scheduler
    ):
        scheduler = str(settings.place(scheduler))
    if scheduler is None:
        if jobs == 0:
            raise MiscrError("--jobs must be a number of workers, or -1 for all cores.")
        with joblib.parallel_config(n_jobs=jobs or settings["run"].get("jobs", 1)):
            yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise MiscrError("A scheduler needs Dask. Install miscr with its extra, [dask].") from None
    address: dict[str, Any] = {"scheduler_file" if Path(scheduler).is_file() else "address": scheduler}
    try:
        client = Client(**address, timeout=20)
    except (OSError, ValueError) as error:
        raise MiscrError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Start one, or check the address."
        ) from None
    with client, joblib.parallel_config(backend="dask"):
        yield


class _Work:
    """The steps of a run. Each is written as it finishes, and one that fails is noted and stops no other."""

    def __init__(self, steps: Steps, page: Page) -> None:
        self.steps, self.page = steps, page
        self.failures: dict[str, str] = {}
        self.interrupted = False

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.failures[name] = "It was stopped by the user, and the later steps did not run."
            self.interrupted = True
        except Exception as error:
            self.failures[name] = (
                str(error) if isinstance(error, MiscrError) else f"{type(error).__name__}: {error}"
            )

    def each(
        self, group: str, compute: Callable[[str], Any], write: Callable[[str, Any], None]
    ) -> dict[str, Any]:
        finished = {}
        for name in self.steps.settings[group]:
            if self.interrupted:
                break
            with self.step(f"{group}.{name}"):
                finished[name] = compute(name)
                write(name, finished[name])
        return finished

    def run(self, cohort: Cohort) -> Report:
        """Without the imputations there is nothing to report, so their failure ends the run."""
        steps, settings = self.steps, self.steps.settings
        checksums = {path.name: checksum(path) for path in settings.inputs()}
        data: Data = cohort
        imp = None
        if "imputation" in settings.sections:
            data = imp = steps.impute(cohort, trial=False)
            if "save" in settings["imputation"]:
                with self.step("imputation.save"):
                    path = settings.place(settings["imputation"]["save"])
                    path.parent.mkdir(parents=True, exist_ok=True)
                    imp.save(path)
            if not imp.imputed:
                warn(
                    ImputationWarning(
                        "Nothing was imputed: the listed covariates and the causes are all known."
                    )
                )
                data = imp.completed(0)

        diagnostics = {}
        with self.step("diagnostics"):
            diagnostics = diagnose(data)
            self.page.add_diagnostics(data, diagnostics)
        results = Results(steps, data)
        return Report(
            title=settings["run"].get("title", "Survival analysis"),
            data=data,
            table=steps.table,
            diagnostics=diagnostics,
            fits=self.each("models", results.fit, self.page.add_model),
            estimates=self.each("estimates", results.estimate, self.page.add_estimate),
            sensitivity=self.each(
                "sensitivity",
                lambda name: steps.sensitivity(name, imputations(imp)),
                self.page.add_sensitivity,
            ),
            checksums=checksums,
            source=settings.text,
            failures=self.failures,
        )


def _combined(settings: Settings) -> set[str]:
    """The estimates that are shown as parts of another."""
    return {part for options in settings["estimates"].values() for part in options.get("of", ())}


def _print(report: Report, cohort: Cohort, settings: Settings) -> None:
    print(cohort)
    for name, result in report.estimates.items():
        if name in _combined(settings):
            continue
        text = f"{result.heading()}: {len(result.frame):,} rows."
        if len(result.frame) <= _PRINTED_ROWS:
            remarks = tuple(note for note in result.notes if not re.match(r"\w+Warning: ", note))
            text = repr(replace(result, notes=remarks))
        print(f"\n{name}\n{text}")
    for warning in report.warnings:
        print(warning, file=sys.stderr)


def run(
    path: Path,
    out: Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    check: bool = False,
) -> Report | None:
    """Print the estimates, and write the tables, figures and report. If a step failed, then raise."""
    import matplotlib

    matplotlib.use("Agg")
    with collect() as warnings:
        settings = read_settings(path)
        cohort, steps = _prepare(settings)
        out = out or settings.place(settings["run"].get("output", "results"))
        check_outputs(settings, out)
        with collect():
            trial(cohort, steps)
        if check:
            print(*(f"{type(w).__name__}: {w}" for w in warnings), f"{path.name} has no mistakes.", sep="\n")
            return None
        folder = OutputFolder(out)
        work = _Work(steps, Page(folder.draft, undrawn=_combined(settings)))
        try:
            with _workers(settings, jobs, scheduler):
                report = work.run(cohort)
        except BaseException:
            folder.discard_if_empty()
            raise
        stale = folder.stale()
    report = replace(report, warnings=tuple(dict.fromkeys(f"{type(w).__name__}: {w}" for w in warnings)))
    work.page.write(report)
    try:
        folder.publish(stale)
    finally:
        _print(report, cohort, settings)
    print(f"\nThe report is {out / 'report.html'}, with its tables and figures beside it.")
    if work.interrupted:
        raise KeyboardInterrupt
    if report.failures:
        failures = "\n".join(f"- [{name}] {message}" for name, message in report.failures.items())
        raise MiscrError(f"Some steps failed. The other results were written.\n{failures}")
    return report
