"""Saves a review's judgement into the configuration, which is all that a review writes."""

import codecs
import os
import re
import shutil
import tempfile
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from difflib import unified_diff
from pathlib import Path

from reserving_jobs._config import Config
from reserving_jobs._review.dated_entries import TomlEntry, date_of
from reserving_jobs._review.judgement import Judgement, KeyPath, Written, as_entries, at
from reserving_jobs._review.month import Filing
from reserving_jobs._review.portfolio import Settings
from reserving_jobs._review.toml_text import dotted, inline, with_remarks, with_value
from reserving_lib import ReservingError, checked
from reserving_lib._internal import month_before

_MARKS = {
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_PASSWORD = re.compile(r"(://[^\s:/]*:)\S*(@)|(password=)[^\s&\"']*", re.IGNORECASE)


def _erased(judgement: Judgement, path: KeyPath, value: Written) -> list[TomlEntry]:
    """The saved entries that go. One that began in this month cannot be given an earlier end."""
    day, kept = judgement.reviewed.day, as_entries(value)

    def is_kept(entry: TomlEntry) -> bool:
        if path == ("hold",):
            return any(each["from"] == entry["from"] and _keeps(each, entry) for each in kept)
        since = date_of(entry, "since")
        return entry in kept or day is None or since is None or since <= month_before(day)

    return [entry for entry in as_entries(at(judgement.saved, path)) if not is_kept(entry)]


def _keeps(new: TomlEntry, old: TomlEntry) -> bool:
    """Whether a hold is the old one, which may have been given an end."""
    has_the_reason = new.get("comment", "").startswith(old.get("comment", ""))
    return has_the_reason and new.get("keep") == old.get("keep")


class ConfigFile:
    """The file as it was when it was read. It keeps its encoding and line ends."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.name: str | None = path.name
        try:
            self.content = path.read_bytes()
        except OSError as error:
            raise ReservingError(
                f"cannot read the configuration {path}: {error.strerror}"
            ) from error
        self._mark = next((mark for mark in _MARKS if self.content.startswith(mark)), b"")
        self._encoding = _MARKS.get(self._mark, "utf-8")
        # `load_config` refuses a file that this cannot decode, and says where.
        text = self.content.removeprefix(self._mark).decode(self._encoding, errors="replace")
        self._line_end = "\r\n" if "\r\n" in text else "\n"
        self._text = text.replace("\r\n", "\n")

    @property
    def portfolios(self) -> dict[str, Settings]:
        return tomllib.loads(self._text)["portfolios"]

    def preview(self, judgements: Mapping[str, Judgement]) -> str:
        new = self._text_with(judgements, "(your comment)")
        lines = unified_diff(self._text.splitlines(), new.splitlines(), n=2, lineterm="")
        without_file_names = list(lines)[2:]
        return _PASSWORD.sub(r"\1\3***\2", "\n".join(without_file_names))

    def save(self, filing: Filing, comment: str, person: str) -> str:
        text = self._text_with(filing.judgements, comment)
        try:
            content = self._mark + text.replace("\n", self._line_end).encode(self._encoding)
        except UnicodeEncodeError as error:
            raise ReservingError("a comment or a reason holds a broken character") from error
        try:
            self._replace(content)
        except OSError as error:
            raise ReservingError(f"cannot write {self._path}: {error.strerror}") from error
        return "Saved. The next close of this month publishes these figures."

    def _text_with(self, judgements: Mapping[str, Judgement], comment: str) -> str:
        text = self._text
        for name, judgement in judgements.items():
            for path, value in judgement.writes_because(comment).items():
                edited = with_value(text, ("portfolios", name, *path), value)
                remarks = [
                    f"# Withdrawn or changed, because {inline(comment)}: {dotted((name, *path))} "
                    f"had {inline(entry)}"
                    for entry in _erased(judgement, path, value)
                ]
                text = with_remarks(text, edited, remarks)
        checked(tomllib.loads(text), Config, "")
        return text

    def _require_unchanged(self) -> None:
        if not self._path.exists() or self._path.read_bytes() != self.content:
            raise ReservingError(
                f"{self._path.name} has changed since this review read it, so nothing is saved. "
                "Look at the difference again."
            )

    def _replace(self, content: bytes) -> None:
        """A close that reads the file meanwhile sees all of the old one, or all of the new."""
        self._require_unchanged()
        if not os.access(self._path, os.W_OK):
            raise ReservingError(f"cannot write {self._path}: it is read-only")
        handle, draft = tempfile.mkstemp(dir=self._path.parent, prefix=f".{self._path.name}.")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(handle)
            shutil.copymode(self._path, draft)
            status = self._path.stat()
            # Only root may give a file away, and only Unix has owners.
            with suppress(PermissionError, AttributeError):
                os.chown(draft, -1, status.st_gid)
                os.chown(draft, status.st_uid, -1)
            os.replace(draft, self._path)
        finally:
            Path(draft).unlink(missing_ok=True)
