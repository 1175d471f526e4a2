"""Keeps each person's draft of a month, so that it outlasts the process."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from typing import Protocol

from reserving_jobs._config import Config
from reserving_jobs._review.steps import Step
from reserving_jobs._storage.folder import Folder
from reserving_jobs._storage.run import runs_folder
from reserving_lib import checked


class Drafts(Protocol):
    def days(self, person: str) -> list[date]:
        """The months of which the person has a draft."""

    def read(self, person: str, day: date) -> list[Step]: ...

    def write(self, person: str, day: date, steps: Sequence[Step]) -> None:
        """Without steps, nothing is left."""


def drafts_of(config: Config) -> Drafts:
    return DraftFiles(runs_folder(config) / "drafts")


def _text(steps: Sequence[Step]) -> str:
    return json.dumps([asdict(step) for step in steps], default=str)


def _steps(tables: list[object]) -> list[Step]:
    return [checked(table, Step, "draft") for table in tables]


class DraftFiles:
    """A file for each person and month. A DuckDB file would make a click wait for a close."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def days(self, person: str) -> list[date]:
        ending = self._ending(person)
        with self._folder.naming_failures("read", ""):
            names = [name for name in self._folder.names() if name.endswith(ending)]
        return [date.fromisoformat(name.removesuffix(ending)) for name in names]

    def read(self, person: str, day: date) -> list[Step]:
        if day not in self.days(person):
            return []
        return _steps(self._folder.read_json(f"{day}{self._ending(person)}"))

    def write(self, person: str, day: date, steps: Sequence[Step]) -> None:
        name = f"{day}{self._ending(person)}"
        if steps:
            with self._folder.writing(name) as stream:
                stream.write(_text(steps).encode())
        elif day in self.days(person):
            (self._folder / name).remove()

    @staticmethod
    def _ending(person: str) -> str:
        """A name may hold any character, and a path may not."""
        return f"-{hashlib.sha256(person.encode(errors='replace')).hexdigest()[:32]}.json"
