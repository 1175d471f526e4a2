"""released.txt only grows: a line that has been in a release is never changed or removed."""

import inspect
import pkgutil
from pathlib import Path

import reserving_jobs
import reserving_lib
from docs.surface import surface

RELEASED = set(Path(__file__).with_name("released.txt").read_text("utf-8").splitlines())


def test_nothing_is_removed_and_nothing_is_added_by_accident():
    now = {
        f"{part} | {owner} | {name}" for part, owner, names in surface() for name in names or ["-"]
    }
    # A name that was released without members is still there once it has some.
    owners = {f"{part} | {owner} | -" for part, owner, _ in surface()}
    assert not RELEASED - now - owners, "users' programs rest on these"
    assert not now - RELEASED, "make these private, or add them to tests/released.txt"


def test_all_else_is_private():
    for package, public in ((reserving_lib, []), (reserving_jobs, ["tasks"])):
        modules = [module.name for module in pkgutil.iter_modules(package.__path__)]
        assert [name for name in modules if not name.startswith("_")] == public
    names = {n for n, _ in inspect.getmembers(reserving_lib) if not n.startswith("_")}
    assert names == set(reserving_lib.__all__)
