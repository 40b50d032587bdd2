"""Replace the results in an output folder: all of them or none, and no file that miscr did not write."""

from __future__ import annotations

import json
import shutil
import tempfile
from pathlib import Path

from miscr.errors import DataWarning, MiscrError, listing, warn
from miscr.report.contents import checksum

RECORD = ".miscr-files.json"
"""Lists the files of the last run, with their checksums."""

PREFIXES = ("diagnostics-", "estimates-", "model-", "sensitivity-")


def may_be_result(name: str) -> bool:
    """Whether a run could write a file of this name."""
    name = name.lower()
    return name in ("report.html", RECORD) or (name.startswith(PREFIXES) and name.endswith((".csv", ".png")))


class OutputFolder:
    """Results go to `draft` as they finish, so even a killed run leaves them. `publish` moves them in."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if path.exists() and not path.is_dir():
            raise MiscrError(f"The output folder {str(path)!r} is a file. Give another.")
        path.mkdir(parents=True, exist_ok=True)
        real = path.resolve()
        try:
            self.draft = Path(tempfile.mkdtemp(prefix=f"{real.name}-unfinished-", dir=real.parent))
        except OSError:
            self.draft = Path(tempfile.mkdtemp(prefix="unfinished-", dir=real))

    def discard_if_empty(self) -> None:
        if self.draft.is_dir() and not any(self.draft.iterdir()):
            self.draft.rmdir()

    def stale(self) -> list[str]:
        """The last run's files that this one has not written again. An edited one is the user's."""
        recorded = self._recorded()
        left = [p for p in sorted(self.path.iterdir()) if may_be_result(p.name) and p.is_file()]
        left = [
            p for p in left if p.name not in (RECORD, "report.html") and not (self.draft / p.name).exists()
        ]
        ours = [p.name for p in left if _is_unchanged(p, recorded.get(p.name))]
        if kept := [p.name for p in left if p.name not in ours]:
            message = f"{listing(kept)} in the output folder is not from this run."
            warn(DataWarning(f"{message} It was kept, since it may be yours."))
        return ours

    def _recorded(self) -> dict[str, str]:
        try:
            return dict(json.loads((self.path / RECORD).read_text("utf-8")))
        except (OSError, ValueError, TypeError):
            return {}

    def publish(self, stale: list[str]) -> None:
        """The old files are first set aside. If one is open in Excel that fails, and all are put back."""
        checksums = {file.name: checksum(file) for file in sorted(self.draft.iterdir())}
        (self.draft / RECORD).write_text(json.dumps(checksums, indent=1), "utf-8")
        new = [*checksums, RECORD]
        aside = Path(tempfile.mkdtemp(prefix=".replaced-", dir=self.path))
        placed = []
        try:
            for name in [*new, *stale]:
                _set_aside(self.path / name, aside)
            for name in new:
                placed.append(name)
                shutil.copyfile(self.draft / name, self.path / name)
        except BaseException as error:
            for name in placed:
                (self.path / name).unlink(missing_ok=True)
            for old in aside.iterdir():
                old.replace(self.path / old.name)
            aside.rmdir()
            if not isinstance(error, OSError):
                raise
            raise MiscrError(
                f"{Path(error.filename or self.path).name} in {self.path} can't be replaced "
                f"({error.strerror}). If it is open in Excel, close it. That folder is as it was, and the "
                f"new results are in {self.draft}."
            ) from None
        shutil.rmtree(aside, ignore_errors=True)
        shutil.rmtree(self.draft, ignore_errors=True)


def _is_unchanged(path: Path, recorded: str | None) -> bool:
    try:
        return recorded is not None and checksum(path) == recorded
    except OSError:
        return False


def _set_aside(path: Path, aside: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(0, "it is a folder", str(path))
    if path.exists():
        path.replace(aside / path.name)
