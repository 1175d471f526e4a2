"""MariaDB, PgBouncer and an S3 server, each on loopback and for the length of a `with`."""

import os
import pwd
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from tests.support.postgres import PASSWORD, free_port


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    assert found, f"{name} is missing: run `make servers`"
    return found


@contextmanager
def _running(command, port, folder, **options):
    with open(folder / "log", "w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, **options)
    try:
        while not listening(port):
            assert process.poll() is None, (folder / "log").read_text()
            time.sleep(0.1)
        yield
    finally:
        process.kill()
        process.wait()


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def mariadb():
    """Gives the URL of an empty database."""
    with tempfile.TemporaryDirectory(prefix="reserving-maria-") as name:
        folder, port = Path(name), free_port()
        common = ["--no-defaults", f"--datadir={folder / 'data'}", "--innodb-log-file-size=8M"]
        common += ["--user=root"] * (os.geteuid() == 0)
        subprocess.run([program("mariadb-install-db"), *common], check=True, capture_output=True)
        (folder / "start.sql").write_text(
            "CREATE DATABASE claims;\n"
            f"GRANT ALL ON claims.* TO actuary@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';\n"
        )
        own = [f"--port={port}", "--bind-address=127.0.0.1", f"--socket={folder / 'socket'}"]
        own += [f"--init-file={folder / 'start.sql'}", "--skip-name-resolve"]
        with _running([program("mariadbd"), *common, *own], port, folder):
            yield f"mariadb+pymysql://actuary:${{SECRET}}@127.0.0.1:{port}/claims"


@contextmanager
def pgbouncer(server, url):
    """Gives the URL through a pool in transaction mode, which hands out its connections in turn."""
    with tempfile.TemporaryDirectory(prefix="reserving-pool-") as name:
        folder, port = Path(name), free_port()
        folder.chmod(0o755)
        (folder / "users").write_text(f'"actuary" "{PASSWORD}"\n')
        (folder / "pool.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={server.port}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = scram-sha-256\nauth_file = {folder / 'users'}\n"
            "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
        )
        # PgBouncer refuses to run as root.
        user = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else None
        with _running([program("pgbouncer"), folder / "pool.ini"], port, folder, user=user):
            yield url.replace(f":{server.port}/", f":{port}/")


@contextmanager
def s3(folder):
    """Gives the query that points a URI at a server of the package moto."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with _running(command, port, folder):
        yield f"endpoint_override=127.0.0.1:{port}&scheme=http&region=us-east-1"
