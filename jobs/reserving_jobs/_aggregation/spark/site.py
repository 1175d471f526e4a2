"""The site's own spark-defaults.conf, which may hold its authentication."""

import os
import re
from pathlib import Path

_KEY = re.compile(r"^\s*(spark\.[^\s=:]+)", re.M)


def site_defaults() -> bytes:
    """The file's content, from where Spark itself looks for it; empty if there is none."""
    folder = os.environ.get("SPARK_CONF_DIR") or Path(os.environ.get("SPARK_HOME", ""), "conf")
    path = Path(folder, "spark-defaults.conf")
    return path.read_bytes() if path.is_file() else b""


def site_keys() -> set[str]:
    return set(_KEY.findall(site_defaults().decode(errors="replace")))
