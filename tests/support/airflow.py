"""An Airflow installation in a temporary folder."""

import os
import subprocess
import sys
from pathlib import Path

DAGS = Path(__file__).parents[2] / "dags"


class Airflow:
    def __init__(self, home, dags=DAGS, **settings):
        self.home = home
        self.environment = (
            os.environ
            | {
                "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]),
                "AIRFLOW_HOME": str(home),
                "AIRFLOW__CORE__DAGS_FOLDER": str(dags),
                "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            }
            | settings
        )
        self.run("db", "migrate")

    def run(self, *arguments, status=0):
        done = subprocess.run(
            ["airflow", *arguments], env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stdout[-4000:] + done.stderr[-4000:]
        return done.stdout
