"""Lists the public surface from the code, as (section, owner, names)."""

import argparse
import dataclasses
import inspect
import typing
from collections.abc import Iterator
from functools import cache

import numpy as np

import reserving_jobs
import reserving_lib as rl
from reserving_jobs import _tables, tasks
from reserving_jobs._cli.main import parser
from reserving_jobs._config import Config
from reserving_lib._base.options import hints_of

Item = tuple[str, str, list[str]]


def _public(names: typing.Iterable[str]) -> list[str]:
    return [name for name in names if not name.startswith("_") and name not in ("self", "cls")]


def _arguments(function: typing.Any) -> list[str]:
    """In order; those that may be given by position are numbered."""
    found = inspect.signature(function).parameters
    return [
        name if found[name].kind is inspect.Parameter.KEYWORD_ONLY else f"{n}:{name}"
        for n, name in enumerate(_public(found), start=1)
    ]


def _class(name: str, kind: type) -> Iterator[Item]:
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    members = [member for member in _public(vars(kind)) if member not in fields]
    yield "Python", name, _public(fields) + members
    for member in members:
        if inspect.isroutine(found := getattr(kind, member)) and _arguments(found):
            yield "Python", f"{name}.{member}()", _arguments(found)


def _python() -> Iterator[Item]:
    for name in rl.__all__:
        found = getattr(rl, name)
        if inspect.isclass(found):
            yield from _class(name, found)
        elif callable(found):
            yield "Python", f"{name}()", _arguments(found)
    yield from _class("METHODS[name]", type(rl.METHODS["chain_ladder"]))
    yield from _class("reserving_jobs.Close", reserving_jobs.Close)
    for name in ("open_close", "value_tables"):
        yield "Python", f"reserving_jobs.{name}()", _arguments(getattr(reserving_jobs, name))
    for name in tasks.__all__:
        yield "Python", f"reserving_jobs.tasks.{name}()", _arguments(getattr(tasks, name))


def _results() -> Iterator[Item]:
    age = np.arange(6)
    square = np.random.default_rng(0).lognormal(-age, 0.2, (2, 6, 6)).cumsum(axis=2)
    triangle = rl.Triangle.from_cumulative(np.where(age + age[:, None] < 6, square, np.nan))
    result, test = rl.lognormal(triangle, rho=0.1), rl.backtest(triangle)
    adjusted = [rl.Adjustment(line="0", origin=5, amount=1, reason="listed")]
    tables = {name: result.table(name) for name in result.tables} | {
        "reserves": rl.book(triangle, adjustments=adjusted, incurred=triangle).table(),
        "discount()": rl.discount(result, rl.YieldCurve(maturity=[1], rate=[0])),
        "risk()": rl.risk(result),
        "ulae()": rl.ulae(result, paid_to_paid=0.1, reporting=result),
        "Backtest.outcomes": test.outcomes,
        "Backtest.summary": test.summary,
    }
    enhanced = rl.enhanced_chain_ladder(triangle)
    tables |= {name: enhanced.table(name) for name in enhanced.tables if name not in tables}
    for name, table in tables.items():
        yield "Tables of the library", name, table.column_names


def _commands() -> Iterator[Item]:
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        yield from _command(f"reserving {name}", command)


def _command(name: str, command: argparse.ArgumentParser) -> Iterator[Item]:
    flags = [(action.option_strings or [action.metavar])[-1] for action in command._actions]
    yield "Commands", name, [str(flag) for flag in flags if flag != "--help"]
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for inner_name, inner in action.choices.items():
                yield from _command(f"{name} {inner_name}", inner)


def _groups(hint: typing.Any) -> Iterator[typing.Any]:
    if inspect.isclass(hint) and dataclasses.is_dataclass(hint):
        yield hint
    for inner in typing.get_args(hint):
        yield from _groups(inner)


def _keys(place: str, group: typing.Any) -> Iterator[Item]:
    names = [field.name for field in dataclasses.fields(group) if field.init]
    if place:
        yield "Configuration", place, names
    for name in names:
        for inner in dict.fromkeys(_groups(hints_of(group)[name])):
            yield from _keys(f"{place}.{name}".strip(".") + ".NAME" * (name == "portfolios"), inner)


def _warehouse() -> Iterator[Item]:
    for table in (*_tables.PUBLISHED, *_tables.OF_DATES):
        yield "Tables of the warehouse", table.name, table.schema.names
    yield "Tables of the warehouse", "runs", ["is_current", *_tables.RUN_HISTORY.schema.names]


@cache
def surface() -> list[Item]:
    return [*_python(), *_results(), *_commands(), *_keys("", Config), *_warehouse()]
