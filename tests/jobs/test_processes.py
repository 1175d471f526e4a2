"""Work that is shared with helper processes."""

import subprocess
import sys

import pytest

PROGRAM = """
import multiprocessing, os, time
from reserving_jobs._base import processes

def square(number):
    if multiprocessing.parent_process() and number == 2:
        os._exit(9)
    time.sleep(0.05)
    return number * number

def make_work():
    return square

if __name__ == "__main__":
    processes.WORTH_SECONDS = 0
    print(sorted(processes.shared_map(make_work, range(40), helpers=2)))
"""


@pytest.mark.slow
def test_a_helper_that_is_killed_loses_no_work_and_leaves_no_other_behind(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    done = subprocess.run(
        [sys.executable, tmp_path / "program.py"], capture_output=True, text=True, timeout=60
    )
    assert done.stdout.strip() == str([number * number for number in range(40)])
    assert done.stderr == ""
