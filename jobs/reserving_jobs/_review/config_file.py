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
from reserving_jobs._review.dated_entries import PENDING, TomlEntry
from reserving_jobs._review.judgement import Judgement, Written
from reserving_jobs._review.portfolio import Settings
from reserving_jobs._review.toml_text import with_value
from reserving_lib import ReservingError, checked

_MARKS = {
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_PASSWORD = re.compile(r"(://[^\s:/]*:)\S*(@)|(password=)[^\s&\"']*", re.IGNORECASE)


def _commented(entry: TomlEntry, comment: str) -> TomlEntry:
    if PENDING not in entry.get("comment", ""):
        return entry
    return entry | {"comment": entry["comment"].replace(PENDING, comment)}


class ConfigFile:
    """The file as it was when it was opened or last saved. It keeps its encoding and line ends."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.name: str | None = path.name
        self._bytes = path.read_bytes()
        self._mark = next((mark for mark in _MARKS if self._bytes.startswith(mark)), b"")
        self._encoding = _MARKS.get(self._mark, "utf-8")
        text = self._bytes.removeprefix(self._mark).decode(self._encoding)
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

    def save(self, judgements: Mapping[str, Judgement], comment: str) -> dict[str, Settings]:
        text = self._text_with(judgements, comment)
        try:
            content = self._mark + text.replace("\n", self._line_end).encode(self._encoding)
        except UnicodeEncodeError as error:
            raise ReservingError("a comment or a reason holds a broken character") from error
        try:
            self._replace(content)
        except OSError as error:
            raise ReservingError(f"cannot write {self._path}: {error.strerror}") from error
        self._bytes, self._text = content, text
        return self.portfolios

    def _text_with(self, judgements: Mapping[str, Judgement], comment: str) -> str:
        text = self._text
        for name, judgement in judgements.items():
            for path, value in judgement.writes.items():
                written: Written
                if isinstance(value, list):
                    written = [_commented(entry, comment) for entry in value]
                else:
                    written = _commented(value, comment)
                text = with_value(text, ("portfolios", name, *path), written)
        checked(tomllib.loads(text), Config, "")
        return text

    def _require_unchanged(self) -> None:
        if not self._path.exists() or self._path.read_bytes() != self._bytes:
            raise ReservingError(
                f"{self._path.name} has changed since this review read it, so nothing is saved. "
                "Copy the difference into it by hand, or start the review again."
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
