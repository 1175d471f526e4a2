"""Values as TOML on one line. Unlike JSON, that keeps a date apart from text."""

import json
import re
from collections.abc import Mapping, Sequence
from datetime import date, time
from typing import Any

from reserving_lib import ReservingError


def key_text(path: Sequence[str]) -> str:
    return ".".join(key if re.fullmatch(r"[\w-]+", key, re.ASCII) else inline(key) for key in path)


def inline(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, int):
        return str(value)
    if isinstance(value, float):
        return repr(float(value))
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Mapping):
        pairs = (f"{key_text([str(key)])} = {inline(each)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    raise ReservingError(f"{value!r} is no value that a configuration can hold")
