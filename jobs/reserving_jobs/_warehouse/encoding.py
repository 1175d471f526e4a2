"""Our own prose, for a PostgreSQL database whose encoding lacks some of its characters."""

import codecs
import json

import pyarrow as pa

_PROSE = ("note", "message", "detail", "reason", "cells")
_SPELT = {"σ": "sigma", "ρ": "rho", "μ": "mu", "−": "-", "–": "-", "’": "'", "…": "..."}


def codec_of(server_encoding: str) -> str | None:
    """Python's name for it. None if it holds any text, or is one that Python does not know."""
    try:
        codec = codecs.lookup(server_encoding.replace("WIN", "cp")).name
    except LookupError:
        return None
    return None if codec == "utf-8" else codec


def storable(text: str, codec: str, *, spelt: bool = True) -> str:
    """A character that the encoding lacks is spelt out, or else escaped as in JSON."""

    def written(character: str) -> str:
        if character.encode(codec, "ignore"):
            return character
        escaped = json.dumps(character)[1:-1]
        return _SPELT.get(character, escaped) if spelt else escaped

    return text if text.isascii() else "".join(map(written, text))


def storable_rows(rows: pa.Table, codec: str) -> pa.Table:
    """The rows with their prose in the server's encoding.

    Names stay as they are: a changed one would match nothing, so the server must refuse it.
    """
    for position, name in enumerate(rows.column_names):
        if name in (*_PROSE, "configuration"):
            texts = rows[name].to_pylist()
            changed = [text and storable(text, codec, spelt=name in _PROSE) for text in texts]
            rows = rows.set_column(position, name, pa.array(changed, pa.string()))
    return rows
