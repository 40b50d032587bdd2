"""Read an analysis file, and check its sections and keys."""

from __future__ import annotations

import inspect
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from miscr.cli.paths import place, with_literal_paths
from miscr.data.files.formats import reading
from miscr.data.files.text import read_text
from miscr.data.variables import as_list
from miscr.errors import MiscrError, check_choice, listing

SECTIONS = ("data", "cohort", "life_table", "imputation", "models", "estimates", "sensitivity", "run")
_PYTHON_ONLY = ("self", "n_jobs", "progress")


@dataclass
class Problems:
    """The mistakes found so far, so that all are reported at once."""

    path: Path
    found: list[str] = field(default_factory=list)

    @contextmanager
    def section(self, name: str) -> Iterator[None]:
        """Note an error and carry on. A value of the wrong type can fail in any way, so all errors count."""
        try:
            yield
        except MiscrError as error:
            self.found.append(f"[{name}] {error}")
        except Exception as error:
            self.found.append(
                f"[{name}] A value can't be used ({type(error).__name__}: {error}). Check the types."
            )

    def stop_if_any(self) -> None:
        if self.found:
            raise MiscrError(
                f"{self.path.name} can't be run:\n" + "\n".join(f"- {p}" for p in dict.fromkeys(self.found))
            )


def check_keys(given: Any, allowed: Iterable[str], required: Iterable[str] = ()) -> None:
    if not isinstance(given, Mapping):
        raise MiscrError(f"This must be a table of settings, not {given!r}.")
    for key in given:
        check_choice("key", key, allowed)
    if absent := [key for key in required if key not in given]:
        raise MiscrError(f"Give {listing(absent)}.")


def keys_of(function: Callable[..., Any], supplied: int) -> tuple[list[str], list[str]]:
    """A function's keywords after the first few, which the run supplies; and those without a default."""
    parameters = [
        p
        for p in list(inspect.signature(function).parameters.values())[supplied:]
        if p.name not in _PYTHON_ONLY
    ]
    return [p.name for p in parameters], [p.name for p in parameters if p.default is p.empty]


@dataclass(frozen=True)
class Settings:
    """The file's sections. Paths in it are relative to its folder."""

    path: Path
    text: str
    sections: dict[str, Any]

    def __getitem__(self, name: str) -> dict[str, Any]:
        return dict(self.sections.get(name, {}))

    def place(self, name: Any) -> Path:
        return place(self.path.parent, name)

    def inputs(self) -> list[Path]:
        """This file, and those that it reads."""
        files = [self["data"]["file"], *as_list(self["life_table"].get("file"))]
        return [self.path, *map(self.place, files)]


def _as_file(name: str) -> str:
    """A name as Windows and macOS compare the files that it gives."""
    return unicodedata.normalize("NFC", name).replace(" ", "_").casefold()


def _text_of(path: Path) -> str:
    with reading(path):
        try:
            text = read_text(path, path.name, encoding=None)
        except MiscrError as error:  # its advice is for tables
            raise MiscrError(f"{str(error).partition('. ')[0]}. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_settings(path: Path) -> Settings:
    text = _text_of(path)
    try:
        sections = tomllib.loads(with_literal_paths(text))
    except tomllib.TOMLDecodeError as error:
        raise MiscrError(f"{path.name} is not valid TOML: {error}. Put text in straight quotes.") from None
    problems = Problems(path)
    for name, section in sections.items():
        with problems.section(name):
            check_choice("section", name, SECTIONS)
            check_keys(section, section)
    problems.found += [
        f"The section [{name}] is absent. Add it." for name in ("data", "cohort") if name not in sections
    ]
    problems.stop_if_any()
    for group in ("models", "estimates", "sensitivity"):
        names = list(sections.get(group, {}))
        for name in names:
            with problems.section(f"{group}.{name}"):
                check_keys(sections[group][name], sections[group][name])
                if not re.fullmatch(r"\w[\w ]{0,59}", name.replace("-", "_")):
                    raise MiscrError("This also names a file. Use up to 60 letters, digits, spaces, - and _.")
                if alike := [other for other in names if other != name and _as_file(other) == _as_file(name)]:
                    raise MiscrError(
                        f"This names a file, and {listing(alike)} names the same one. Rename either."
                    )
    with problems.section("run"):
        check_keys(run := sections.get("run", {}), ["title", "output", "jobs", "scheduler"])
        for key, value in run.items():
            if type(value) is not (int if key == "jobs" else str) or not value:
                raise MiscrError(
                    f"{key} must be {'a number of workers, or -1' if key == 'jobs' else 'text'}, "
                    f"not {value!r}."
                )
    problems.stop_if_any()
    return Settings(path, text, sections)
