"""A folder of finished chains, from which a killed run resumes."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from miscr.errors import MiscrError
from miscr.imputation.chain import ChainResult
from miscr.imputation.plan import Plan
from miscr.imputation.storage import container
from miscr.imputation.storage.specification import name_of, pack_spec

KIND, VERSION = "miscr checkpoint", 2
_FIRST_RELEASE = "0.1.0"
"""The one release that wrote format 1, whose fingerprint included its version."""


def _code_text(code: Any) -> str:
    constants = [
        _code_text(c)
        if hasattr(c, "co_code")
        else sorted(map(repr, c))
        if isinstance(c, frozenset)
        else repr(c)
        for c in code.co_consts
    ]
    return repr((code.co_code, code.co_names, constants))


def _identity(function: Any) -> str:
    """What tells one function or estimator from another, the same in every process."""
    if hasattr(function, "get_params"):
        settings = {k: name_of(v) if callable(v) else repr(v) for k, v in function.get_params().items()}
        return name_of(function) + repr(settings)
    if not hasattr(function, "__code__"):
        return name_of(function)
    bound = [*(function.__defaults__ or ()), *(cell.cell_contents for cell in function.__closure__ or ())]
    return _code_text(function.__code__) + repr([v for v in bound if isinstance(v, int | float | str)])


def _digest(content: list[Any]) -> str:
    members: dict[str, bytes] = {}
    digest = hashlib.sha256(json.dumps(container.encode(content, members)).encode())
    for raw in members.values():
        digest.update(raw)
    return digest.hexdigest()


def _fingerprint(plan: Plan, heading: list[Any], names: list[str]) -> str:
    """A digest of a heading, the follow-up, these variables, and the whole table if rules can read it."""
    cohort, table = plan.cohort, []
    if plan.passives or plan.spec.delta:
        table = [pd.util.hash_pandas_object(cohort.data, index=False).to_numpy()]
    follow_up = [cohort.time, cohort.entry, cohort.event, cohort.weights, cohort.year, plan.holes]
    variables = {name: (plan.variables[name].values, plan.variables[name].levels) for name in names}
    return _digest([heading, follow_up, variables, table])


def _settings(plan: Plan) -> dict[str, Any]:
    return pack_spec(replace(plan.spec, m=1), plan.cohort.data.index, _identity)


def fingerprint(plan: Plan) -> str:
    """A digest of the data, and of the specification apart from m. It outlives a change of version."""
    return _fingerprint(plan, [vars(plan.cohort.roles), _settings(plan)], list(plan.variables))


def first_fingerprint(plan: Plan) -> str:
    """The digest that format 1 has for this run. That knew of no life table, which `miscr run` now adds."""
    settings = _settings(plan)
    del settings["life_table"]
    names = [name for name in plan.variables if name in plan.listed or name == plan.cause]
    return _fingerprint(plan, [_FIRST_RELEASE, vars(plan.cohort.roles), settings], names)


class Checkpoint:
    """`run.zip` names the run, and `chain-N.zip` holds each finished chain."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if self.folder.exists() and not self.folder.is_dir():
            raise MiscrError(f"checkpoint={str(folder)!r} is a file. Give a folder.")
        header = self.folder / "run.zip"
        self.header = container.read(header, KIND, VERSION) if header.exists() else {}
        self.seed = self.header.get("seed")

    def open(self, plan: Plan) -> dict[int, ChainResult]:
        """The chains of this run that are already done."""
        self.digest = fingerprint(plan)
        if not self.header:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._write_header({"fingerprint": self.digest, "seed": plan.spec.seed})
        stored = self.header["fingerprint"]
        if stored != self.digest and stored != first_fingerprint(plan):
            raise MiscrError(
                f"The checkpoint {str(self.folder)!r} is from other data or other settings. "
                "Delete it, or give another folder."
            )
        chains = {}
        for i in range(plan.spec.m):
            if self._path(i).exists():
                content = container.read(self._path(i), KIND, VERSION)
                if content["fingerprint"] in (stored, self.header.get("earlier")):
                    chains[i] = ChainResult(**content["chain"])
        return chains

    def write(self, number: int, chain: ChainResult) -> None:
        """The first chain that joins a folder of format 1 brings its header up to date."""
        stored = self.header["fingerprint"]
        if stored != self.digest:
            self._write_header(self.header | {"fingerprint": self.digest, "earlier": stored})
        container.write(self._path(number), KIND, VERSION, {"fingerprint": self.digest, "chain": vars(chain)})

    def _write_header(self, header: dict[str, Any]) -> None:
        container.write(self.folder / "run.zip", KIND, VERSION, header)
        self.header = header

    def _path(self, number: int) -> Path:
        return self.folder / f"chain-{number}.zip"
