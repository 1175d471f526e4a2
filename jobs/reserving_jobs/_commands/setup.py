"""Starts a new project."""

from pathlib import Path

from reserving_lib import ReservingError

_TEMPLATES = Path(__file__).parents[1] / "_templates"


def init(folder: Path) -> None:
    config = folder / "reserving.toml"
    dag = folder / "dags" / "reserving_close.py"
    for path in (config, dag):
        if path.exists():
            raise ReservingError(f"{path} exists; name another folder with --dir")
    dag.parent.mkdir(parents=True, exist_ok=True)
    config.write_bytes((_TEMPLATES / "reserving.toml").read_bytes())
    source = (_TEMPLATES / "dag.txt").read_text(encoding="utf-8")
    dag.write_text(source.replace('"reserving.toml"', repr(str(config.resolve()))), "utf-8")
    print(f"Wrote {config} and {dag}.")
    print("In the first, name your lines, and your warehouse if you have one. Then:")
    print(f"  reserving load FILE --config {config}   # only if your payments are in a file")
    print(f"  reserving check --config {config}")
