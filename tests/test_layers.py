"""Who may import what."""

import ast
import subprocess
import sys

import pytest

from tests.brokers import TwiRun
from tests.support import EXAMPLES, ROOT

HEAVY = {"numpy", "scipy", "matplotlib"}
# Everything that the core may import. None of it reads a clock, a socket, a file or randomness.
PURE = {
    *("abc", "bisect", "collections", "dataclasses", "heapq", "itertools", "operator", "typing"),
    *("zlib", "msgspec", "gate._core", "gate._durations", "gate._errors"),
}


def imports(folder):
    """Yield each file with each module that it imports, at its top or inside a function."""
    files = sorted((ROOT / folder).rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                yield file.name, node.module


def within(module, packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize(
    ("folder", "forbidden"), [("planner", {"gate", "twi"}), ("gate", {"planner", "twi", *HEAVY})]
)
def test_the_planner_and_the_gate_meet_only_in_twi(folder, forbidden):
    assert [pair for pair in imports(folder) if within(pair[1], forbidden)] == []


def test_the_core_has_no_way_to_do_input_or_output():
    assert [pair for pair in imports("gate/_core") if not within(pair[1], PURE)] == []


def test_one_adapter_knows_the_mqtt_library():
    everything = [*imports("gate"), *imports("twi")]
    assert {file for file, module in everything if within(module, {"aiomqtt"})} == {"mqtt.py"}


def loaded(log):
    """The packages in the log that PYTHONPROFILEIMPORTTIME writes."""
    lines = [line for line in log.splitlines() if line.startswith("import time:")]
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_help_loads_no_mathematics():
    command = [sys.executable, "-X", "importtime", "-m", "twi", "--help"]
    packages = loaded(subprocess.run(command, capture_output=True, text=True, check=True).stderr)
    assert "typer" in packages
    assert not packages & {*HEAVY, "aiomqtt"}


def test_a_gateway_with_a_plan_loads_no_mathematics(tmp_path, twi):
    site = EXAMPLES / "lightning.toml"
    twi("plan", site, "--out", "plan.json")
    options = "--site", site, "--plan", "plan.json", "--broker", "embedded"
    with TwiRun(tmp_path, *options, env={"PYTHONPROFILEIMPORTTIME": "1"}) as gateway:
        assert gateway.metric("twi_horizon_seconds") > 0
        assert gateway.stop() == 0
    packages = loaded(gateway.log_file.read_text("utf-8"))
    assert "aiomqtt" in packages
    assert not packages & HEAVY
