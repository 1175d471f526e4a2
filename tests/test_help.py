"""`help()` explains every public name, with an example that runs."""

import doctest
import inspect
import json
import pydoc
import re
import subprocess
import sys
import typing

import pytest

import reserving_lib as rl
from reserving_jobs._cli.docstrings import explanations, sections
from tests.support.book import run

PUBLIC = {name: getattr(rl, name) for name in rl.__all__ if callable(getattr(rl, name))}
MEMBERS = {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for member in dir(kind)
    if not member.startswith("_") and not hasattr(ValueError, member)
}
ROUTINES = {name: member for name, member in MEMBERS.items() if inspect.isroutine(member)}
PROPERTIES = {name: member for name, member in MEMBERS.items() if isinstance(member, property)}
CALLABLES = PUBLIC | ROUTINES
DOCUMENTED = CALLABLES | PROPERTIES
# Three lines of a terminal.
LONGEST_SIGNATURE = 300


def parameters_of(item):
    if inspect.isclass(item) and issubclass(item, Exception):
        return []
    names = inspect.signature(item).parameters
    return [name for name in names if name != "self" and not name.startswith("_")]


def examples_of(name):
    text = inspect.getdoc(DOCUMENTED[name]) or ""
    return doctest.DocTestParser().get_doctest(text, {}, name, None, None)


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_is_explained_and_no_other(name):
    explained = explanations(CALLABLES[name])
    assert sections(CALLABLES[name])[""], "it has no summary"
    assert set(explained) == set(parameters_of(CALLABLES[name]))
    assert not [parameter for parameter, text in explained.items() if not text]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_function_and_class_has_an_example(name):
    assert ">>> " in sections(PUBLIC[name]).get("Examples", "")


@pytest.mark.parametrize("name", rl.METHODS)
def test_every_method_says_what_it_returns_and_where_it_comes_from(name):
    found = sections(PUBLIC[name])
    assert found["Returns"].startswith("Result")
    assert found["References"]
    assert f"rl.{name}(" in found["Examples"]
    assert "%(" not in PUBLIC[name].__doc__


@pytest.mark.parametrize("name", [name for name in DOCUMENTED if examples_of(name).examples])
def test_the_examples_run_in_an_empty_folder(name, tmp_path, monkeypatch):
    """Each starts with no names, as a user's does, so it must import what it uses."""
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(examples_of(name), out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_signatures_in_help_are_short(name):
    text = pydoc.plain(pydoc.render_doc(PUBLIC[name]))
    signatures = re.findall(r"^(?: \|  )?(\w+\(.*)$", text, re.MULTILINE)
    assert signatures
    assert not [line for line in signatures if len(line) > LONGEST_SIGNATURE]
    assert not [line for line in signatures if re.search(r"Annotated|: reserving_lib\.", line)]


@pytest.mark.parametrize("name", ["blend", "bornhuetter_ferguson"])
def test_the_command_line_explains_each_option(name):
    rows = json.loads(run("methods", name, "--format", "json").out)
    printed = " ".join(run("methods", name).out.split())
    assert [row["option"] for row in rows] == list(rl.METHODS[name].options)
    for row in rows:
        assert row["meaning"]
        assert f"{row['meaning']} Takes {row['takes']}." in printed


def test_a_method_adds_its_own_words_to_a_shared_option():
    shared = explanations(rl.chain_ladder)["selection"]
    assert explanations(rl.bootstrap)["selection"] == f"{shared} This method takes no `average`."


def test_a_short_signature_keeps_the_names_kinds_and_defaults():
    assert str(inspect.signature(rl.glm)) == (
        "(triangle, *, family='poisson', power=None, selection=None, tail=None, inflation=None)"
    )
    assert str(inspect.signature(rl.Range)) == "(low=-inf, high=inf, above=False)"


def test_the_hints_are_still_there_and_still_checked():
    assert typing.get_type_hints(rl.glm)["triangle"] is rl.Triangle
    with pytest.raises(rl.ReservingError, match="power must be a number of at least 1"):
        rl.glm(rl.Triangle.from_cumulative([[1.0]]), power=3)


def test_the_library_works_without_docstrings():
    code = "import reserving_lib as rl; print(rl.glm.__doc__)"
    done = subprocess.run([sys.executable, "-OO", "-c", code], capture_output=True, text=True)
    assert done.stdout == "None\n", done.stderr
