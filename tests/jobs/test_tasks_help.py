"""`help()` explains the scheduler's tasks and the suites, with examples that run."""

import doctest
import inspect

import pytest

from reserving_expectations import Rule, Suite, _suite
from reserving_jobs import tasks
from reserving_jobs._cli.docstrings import explanations
from reserving_jobs._config import secrets

CALLABLES = [*(getattr(tasks, name) for name in tasks.__all__), Rule, Suite, Suite.validate]


@pytest.mark.parametrize("item", CALLABLES, ids=lambda item: item.__name__)
def test_every_parameter_is_explained_and_no_other(item):
    explained = explanations(item)
    assert set(explained) == set(inspect.signature(item).parameters) - {"self"}
    assert all(explained.values())


@pytest.mark.parametrize("module", [tasks, _suite], ids=lambda module: module.__name__)
def test_the_examples_run_in_an_empty_folder(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # One example sets a finder, which must not outlast the test.
    monkeypatch.setattr(secrets, "connection_finders", [])
    outcome = doctest.testmod(module, globs={}, verbose=False)
    assert outcome.attempted
    assert not outcome.failed
