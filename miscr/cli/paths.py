"""Paths in analysis files, which are written on Windows as often as elsewhere."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from miscr.errors import DataWarning, MiscrError, as_path, check_type, warn

_PATH_SETTING = re.compile(
    r"(?m)((?:^|[{,.])[ \t]*(?:file|output|save|checkpoint|scheduler)[ \t]*=[ \t]*)"
    r"""("(?!"")[^"\n]*"|\[[^\]]*\])"""
)
_FORBIDDEN = re.compile(
    r'(?i).*[<>:"|?*\x00-\x1f].*|(con|prn|aux|nul|com\d|lpt\d)(\..*)?|.*[^.][. ]', re.DOTALL
)


def with_literal_paths(text: str) -> str:
    r"""The TOML text, with its paths' backslashes escaped. In "data\registry.csv", \r is no line end."""

    def literal(string: re.Match[str]) -> str:
        has_lone_backslash = "\\" in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", string[0])
        return string[0].replace("\\", "\\\\") if has_lone_backslash and string[0][0] == '"' else string[0]

    def setting(match: re.Match[str]) -> str:
        return match[1] + re.sub(r"""'[^'\n]*'|"[^"\n]*\"""", literal, match[2])

    return _PATH_SETTING.sub(setting, text)


def place(folder: Path, name: Any) -> Path:
    """A path from an analysis file in this folder. A backslash separates folders on every system."""
    check_type("A path", name, str, "text")
    if not (folder / name).exists():
        name = name.replace("\\", "/")
    return folder / as_path(name)


def check_portable(what: str, name: str) -> None:
    """Refuse on Windows a name that it forbids, and elsewhere warn that the file will not run there."""
    parts = re.split(r"[\\/]", re.sub(r"^[A-Za-z]:", "", name))
    if not any(_FORBIDDEN.fullmatch(part) for part in parts):
        return
    message = (
        f'Windows forbids the name in {what} = {name!r}. Avoid <>:"|?*, a last dot, and names such as CON.'
    )
    if os.name == "nt":
        raise MiscrError(message)
    warn(DataWarning(message))
