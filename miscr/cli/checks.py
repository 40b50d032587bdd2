"""Check an analysis file before the long work: where it writes, and every step on a token imputation."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from miscr import limits
from miscr.analysis.source import Data
from miscr.cli.paths import check_portable
from miscr.cli.settings import Problems, Settings
from miscr.cli.steps import Results, Steps
from miscr.data.cohort import Cohort
from miscr.errors import MiscrError, check_count
from miscr.imputation.result import Imputations
from miscr.imputation.storage.archive import holds_imputations
from miscr.report.contents import diagnose
from miscr.report.folder import may_be_result


def check_outputs(settings: Settings, out: Path) -> None:
    """No input may be overwritten, and nothing but earlier imputations may be by `save`."""
    problems = Problems(settings.path)
    with problems.section("run"):
        check_portable("output", settings["run"].get("output", "results"))
        for path in settings.inputs():
            if may_be_result(path.name) and path.resolve().parent == out.resolve():
                raise MiscrError(
                    f"The input {path.name} could be overwritten by a result. Give another output folder."
                )
    asked = settings["imputation"]
    with problems.section("imputation"):
        for key in asked.keys() & {"save", "checkpoint"}:
            settings.place(asked[key])
            check_portable(key, asked[key])
        if "save" in asked:
            _check_save(settings.place(asked["save"]), f"save = {asked['save']!r}", out)
    problems.stop_if_any()


def _check_save(path: Path, setting: str, out: Path) -> None:
    in_output = path.resolve().is_relative_to(out.resolve()) and path.resolve() != out.resolve()
    if path.is_dir() or not (path.parent.is_dir() or in_output):
        raise MiscrError(f"{setting} can't be written. Give a file in a folder that exists.")
    taken = path.exists() and path.stat().st_size > 0 and not holds_imputations(path)
    if taken or (in_output and may_be_result(path.name)):
        raise MiscrError(
            f"{setting} would overwrite a file that holds no imputations. Give a name such as 'imp.miscr'."
        )


def trial(cohort: Cohort, steps: Steps) -> None:
    """Do every step on a token imputation, so that no mistake waits until after the long work."""
    settings, problems = steps.settings, Problems(steps.settings.path)
    data: Data = cohort
    m = settings["imputation"].get("m", 20)
    if "imputation" in settings.sections:
        with problems.section("imputation"):
            data = imp = steps.impute(cohort, trial=True)
            replace(imp.specification(), m=m, iterations=settings["imputation"].get("iterations", 10))
            cells = m * sum(len(imp.cells[name].rows) for name in imp.imputed)
            limits.check_size("Imputed cells", cells, limits.IMPUTED_CELLS, "Lower m.")
        problems.stop_if_any()
    with problems.section("data"):
        diagnose(data)
    results = Results(steps, data)
    for name in settings["models"]:
        with problems.section(f"models.{name}"):
            results.fit(name)
    broken = settings["models"].keys() - results.fits.keys()
    for name, options in settings["estimates"].items():
        with problems.section(f"estimates.{name}"):
            lacks_parts = problems.found and options.get("verb") == "combine"
            if options.get("model") not in broken and not lacks_parts:
                results.estimate(name)
    for name, options in settings["sensitivity"].items():
        with problems.section(f"sensitivity.{name}"):
            if not isinstance(data, Imputations):
                raise MiscrError("A sensitivity analysis needs the section [imputation]. Add it.")
            check_count("datasets", options.get("datasets", 1), 1, m)
            check_count("repeats", options.get("repeats", 1), 1, limits.SENSITIVITY_RUNS)
            result = results.estimates.get(options.get("estimate", ""))
            if result is not None or options.get("estimate") not in settings["estimates"]:
                brief = {key: 1 for key in ("datasets", "repeats") if key in options}
                steps.sensitivity(
                    name, data, lambda _, result=result: result, progress=False, n_jobs=1, **brief
                )
    problems.stop_if_any()
