"""What can be checked of the Compose stack without a Docker engine."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from reserving_jobs._cli.main import parser
from reserving_jobs._config import load_config
from tests.support.book import Book

DOCKER = Path(__file__).parents[1] / "docker"
TEXT = (DOCKER / "compose.yaml").read_text()
SERVICES = yaml.safe_load(TEXT)["services"]


def test_ports_are_on_loopback_and_every_reference_exists():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert set(service.get("depends_on", ())) <= SERVICES.keys()
        for volume in service["volumes"]:
            assert not volume.startswith(".") or (DOCKER / volume.split(":")[0]).exists()
    config = load_config(DOCKER / "config" / "reserving.toml")
    assert re.fullmatch(r"spark://(.*):7077", config.spark.master)[1] in SERVICES


# It needs Airflow installed, which the quick tests do not.
@pytest.mark.slow
def test_every_command_is_installed():
    for service in SERVICES.values():
        if command := service.get("command"):
            assert Path(sys.executable).with_name(command.split()[0]).exists()


def test_every_container_sees_a_configuration_that_an_editor_has_replaced():
    for service in SERVICES.values():
        if config := service.get("environment", {}).get("RESERVING_CONFIG"):
            mounts = {each.split(":")[1]: each.split(":")[0] for each in service["volumes"]}
            assert config not in mounts
            folder = DOCKER / mounts[str(Path(config).parent)]
            assert (folder / Path(config).name).is_file()
            # That one holds the secrets.
            assert folder.resolve() != DOCKER.resolve()


def test_the_review_is_served_with_sign_in_at_its_published_port():
    service = SERVICES["review"]
    assert parser().parse_args(service["command"].split()[1:]).serve
    file = DOCKER / "config" / "reserving.toml"
    config = load_config(file)
    port = config.review.url.rpartition(":")[2]
    assert service["ports"] == [f"127.0.0.1:{port}:{port}"]
    assert config.judgement.store == "warehouse"
    assert set(re.findall(r"\$\{(\w+)", file.read_text())) == service["environment"].keys()


def test_postgresql_has_shared_memory_for_a_closes_hash_tables():
    # Two processes, each with twice a close's work_mem of 256 MB.
    assert int(SERVICES["postgres"]["shm_size"].removesuffix("gb")) * 1024 > 2 * 2 * 256


def test_no_secret_has_a_default_and_the_script_makes_each(tmp_path):
    assert not re.findall(r"\$\{\w+(?!\w|:\?)", TEXT)
    script = shutil.copy(DOCKER / "secrets.sh", tmp_path)
    subprocess.run([script], check=True)
    made = dict(line.split("=", 1) for line in (tmp_path / ".env").read_text().split())
    assert made.keys() == set(re.findall(r"\$\{(\w+)", TEXT))
    assert min(map(len, made.values())) >= 32
    assert subprocess.run([script], capture_output=True).returncode


def test_the_stacks_table_suits_a_close(tmp_path, postgres):
    book = Book(tmp_path, postgres.new_database())
    book.execute("DROP TABLE claim_payments")
    book.execute((DOCKER / "init.sql").read_text().split(";")[1])
    book.configure('[portfolios.p]\nlines = ["a"]')
    assert book.run("check").status == 0


def test_one_service_builds_the_image_before_the_others_start():
    def waits_for(name):
        direct = set(SERVICES[name].get("depends_on", ()))
        return direct.union(*map(waits_for, direct))

    (builder,) = (name for name, service in SERVICES.items() if "build" in service)
    for name, service in SERVICES.items():
        if service["image"] == SERVICES[builder]["image"]:
            assert builder in {name, *waits_for(name)}
