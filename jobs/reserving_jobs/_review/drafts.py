"""Keeps each person's draft of a month, so that it outlasts the process."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._review.steps import Step
from reserving_jobs._storage.run import runs_folder
from reserving_lib import checked


class Drafts:
    """A file for each person and month, beside the runs.

    In DuckDB a click would wait for a close, and in PostgreSQL every role could read each draft.
    """

    def __init__(self, config: Config) -> None:
        self._folder = runs_folder(config) / "drafts"

    def days(self, person: str) -> list[date]:
        """The months of which the person has a draft."""
        ending = self._ending(person)
        with self._folder.naming_failures("read", ""):
            names = [name for name in self._folder.names() if name.endswith(ending)]
        return [date.fromisoformat(name.removesuffix(ending)) for name in names]

    def read(self, person: str, day: date) -> list[Step]:
        if day not in self.days(person):
            return []
        tables = self._folder.read_json(f"{day}{self._ending(person)}")
        return [checked(table, Step, "draft") for table in tables]

    def write(self, person: str, day: date, steps: Sequence[Step]) -> None:
        name = f"{day}{self._ending(person)}"
        if steps:
            self._folder.write_json(name, [asdict(step) for step in steps])
        elif day in self.days(person):
            (self._folder / name).remove()

    @staticmethod
    def _ending(person: str) -> str:
        """A name may hold any character, and a path may not."""
        return f"-{hashlib.sha256(person.encode(errors='replace')).hexdigest()[:32]}.json"
