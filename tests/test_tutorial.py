"""The tutorial's commands print what it shows, and the notebook gives its stored output."""

import doctest
import io
import re
import shlex
import shutil
from contextlib import redirect_stderr, redirect_stdout
from copy import deepcopy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from reserving_jobs._cli.main import main
from tests.support.review import Page, reviewing

DOCS = Path(__file__).parents[1] / "docs"
TUTORIAL = (DOCS / "tutorial.md").read_text("utf-8")


def _commands():
    """Each with the output that the tutorial shows."""
    sessions = "".join(re.findall(r"^```console\n(.*?)^```", TUTORIAL, re.S | re.M))
    for step in sessions.split("$ reserving ")[1:]:
        command, _, shown = step.partition("\n")
        yield shlex.split(command), shown


def _steady(text):
    """Without the seconds and the runs' ids, which differ from run to run."""
    return re.sub(r"\[ *[\d.]+ s\] |\d{8}T\d{6}-[0-9a-f]{8}", "", text)


def _review(browser, arguments):
    with reviewing(*arguments) as address:
        page = Page(browser, address)
        page.button("paid on 2022 at 36 months").click()
        assert "C3001\t2022-08-14\t180,000.00" in page.text("#claims table")
        page.press("Escape")
        page.click("link ratio 1.550")
        assert "−101,390" in page.text("#figures")
        page.save("one large claim, C3001")


def test_the_tutorial(browser, tmp_path, monkeypatch):
    shutil.copytree(DOCS / "tutorial", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for arguments, shown in _commands():
        if arguments[0] == "review":
            _review(browser, arguments[1:])
            continue
        with redirect_stdout(io.StringIO()) as terminal, redirect_stderr(terminal):
            status = main(arguments)
        printed, expected = _steady(terminal.getvalue()), _steady(shown).replace("…\n", "...")
        assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), printed
        assert status == shown.startswith("error:")
    (first_rows,) = re.findall(r"^```text\n(.*?)^```", TUTORIAL, re.S | re.M)
    assert Path("payments.csv").read_text().startswith(first_rows)
    assert Path("export/reserves.csv").exists()
    names = {}
    page = (DOCS / "notebooks.md").read_text("utf-8")
    for code in re.findall(r"^```python\n(.*?)^```", page, re.S | re.M):
        exec(code, names)
    assert names["trial"].table("ceded_by_treaty").num_rows


def _texts(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return [output.get("text") or output["data"]["text/plain"] for output in outputs]


@pytest.mark.slow
def test_the_notebook(tmp_path):
    stored = nbformat.read(DOCS / "library.ipynb", as_version=4)
    # Nothing of the repository is at hand there, as for a user.
    executed = NotebookClient(
        deepcopy(stored), resources={"metadata": {"path": tmp_path}}
    ).execute()
    assert _texts(executed) == _texts(stored) != []
