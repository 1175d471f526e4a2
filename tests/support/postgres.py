"""A real PostgreSQL server on loopback, run from the machine's own programs."""

import copy
import itertools
import os
import pwd
import shutil
import socket
import subprocess
import tempfile
from contextlib import closing
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

from reserving_jobs._warehouse.postgres import Postgres
from reserving_jobs._warehouse.schema import migrate

PASSWORD = "s3cret/p@ss"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _programs():
    """The folder of the server's programs. Debian keeps them off the PATH."""
    if on_path := shutil.which("initdb"):
        return Path(on_path).resolve().parent
    debians = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not debians:
        raise RuntimeError("PostgreSQL's initdb is not installed: run `make servers`")
    return debians[-1].parent


class Server:
    def __init__(self):
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="reserving-pg-")), free_port()
        self._names = itertools.count()
        # PostgreSQL refuses to run as root.
        self._user = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        self.programs = _programs()
        (self.folder / "password").write_text(PASSWORD)
        if self._user:
            os.chown(self.folder, self._user.pw_uid, self._user.pw_gid)
        flags = ["--auth=scram-sha-256", "--pwfile=password", "--encoding=UTF8", "--no-locale"]
        self._run("initdb", "-D", "data", "-U", "actuary", "--no-sync", *flags)
        self.start()

    def _run(self, program, *arguments):
        subprocess.run(
            [self.programs / program, *arguments],
            cwd=self.folder,
            user=self._user and self._user.pw_uid,
            stdout=subprocess.DEVNULL,
            check=True,
        )

    def start(self):
        # Autovacuum would visit each of hundreds of finished databases every minute.
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c fsync=off -c jit=off -c autovacuum=off"
        self._run("pg_ctl", "-D", "data", "-l", "log", "-o", options, "--wait", "start")

    def stop(self):
        self._run("pg_ctl", "-D", "data", "-m", "immediate", "--wait", "stop")

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)

    def replica(self):
        """A standby that cancels any query which holds up its recovery."""
        other = copy.copy(self)
        other.folder, other.port = self.folder / "replica", free_port()
        source = ["-d", self.url("postgres"), "--checkpoint=fast", "--no-sync"]
        self._run("pg_basebackup", *source, "-D", "replica/data", "--write-recovery-conf")
        with open(other.folder / "data" / "postgresql.conf", "a") as settings:
            settings.write("max_standby_streaming_delay = 0\n")
        other.start()
        return other

    def url(self, database):
        return f"postgresql://actuary:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}/{database}"

    def new_database(self, migrated=False):
        """Its URL. If `migrated`, it has the schema `reserving`, and no run."""
        name = f"book{next(self._names)}"
        self._create(name, self._migrated_template if migrated else "template1")
        return self.url(name)

    def _create(self, name, template):
        with closing(Postgres(self.url("postgres"), wait=30)) as database:
            database.execute(f"CREATE DATABASE {name} TEMPLATE {template}")

    @cached_property
    def _migrated_template(self):
        self._create("migrated", "template1")
        with (
            closing(Postgres(self.url("migrated"), wait=30)) as database,
            database.transaction(writing=True),
        ):
            migrate(database)
        return "migrated"
