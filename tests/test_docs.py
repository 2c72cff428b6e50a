import re
import runpy
import shlex
import socketserver
import threading
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

import cosim
from cosim.scenario.settings import ScenarioSettings
from tests.support import ROOT, blocks, cli, cli_process, genset_scenario, write


def test_the_readmes_way_from_the_demo_to_a_lab():
    commands = next(block for block in blocks("README.md", "sh") if block.startswith("cosim new")).splitlines()
    assert [cli(*shlex.split(command, comments=True)[1:]).exit_code for command in commands] == [0] * 5


def test_the_python_page():
    api, scheduler, script, _ = blocks("docs/python.md", "python")
    assert runpy.run_path(str(write("api.py", api)))["result"].ok

    write("share.py", scheduler)
    scenario = write("lab.yaml", blocks("docs/scenario.md", "yaml")[0])
    own = {"type": "share:Share", "demand": "demand", "options": {"margin": 1.05}}
    assert list(cosim.plan(cosim.load_scenario(scenario, {"scheduler": own})).schedule["diesel_1.p_kw"]) == [6.3] * 4

    runpy.run_path(str(write("script.py", script)))
    signals = cosim.load_run("mine").signals
    assert round(signals["diesel_1.p_kw"].iloc[-1], 6) == 4 and signals["bus.4.vm_pu"].nunique() > 1


def test_the_python_pages_protocol_plugs_in_and_a_broken_plugin_harms_no_other(monkeypatch):
    class Instrument(socketserver.StreamRequestHandler):
        def handle(self):
            for query in self.rfile:
                self.wfile.write(b"4200\n" if query == b"MEAS:POW?\n" else b"?\n")

    write("site/lab_lines.py", blocks("docs/python.md", "python")[3])
    write("site/lab_lines-1.dist-info/METADATA", "Name: lab-lines\nVersion: 1\n")
    entry_points = "[cosim_bridge.protocols]\nlines = lab_lines:PROTOCOL\nbroken = absent:PROTOCOL\n"
    write("site/lab_lines-1.dist-info/entry_points.txt", entry_points)
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Instrument) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"lines://127.0.0.1:{server.server_address[1]}"
        device = f"devices.genset={{url: '{url}', points: {{p_kw: {{query: 'MEAS:POW?', scale: 0.001}}}}}}"
        scenario = genset_scenario("broken://x", duration="0.2s")
        with cli_process(
            "run", scenario, "--mode", "live", "--out", "run", "--set", device, "--set", "scheduler=null"
        ) as run:
            assert run.wait(120) == 0, run.stderr.read()
        server.shutdown()
    assert (cosim.load_run("run").signals["diesel.p_kw"] == 4.2).all()
    with cli_process("check", scenario) as check:
        assert "its plugin absent:PROTOCOL does not load" in check.communicate(timeout=120)[1]


@pytest.mark.parametrize("page", ["first-device", "devices", "simulators", "servers", "safety", "local-pricing"])
def test_the_device_pages_examples_pass_the_check(page):
    for block in blocks(f"docs/{page}.md", "yaml"):
        head = {"version": "1", "duration": "1min", "step": "1s", "grid": "{model: ieee14}"}
        missing = "".join(f"{key}: {value}\n" for key, value in head.items() if not re.search(f"(?m)^{key}:", block))
        result = cli("check", write("lab.yaml", missing + block))
        assert result.exit_code == 0, result.stderr


def test_the_safety_page_names_tests_that_exist():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs/safety.md").read_text(encoding="utf-8")))
    code = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "tests").rglob("test_*.py"))
    assert named and not named - set(re.findall(r"def (test_\w+)", code))


def keys_of(annotation, seen):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation not in seen:
        seen.add(annotation)
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from keys_of(field.annotation, seen)
    for argument in typing.get_args(annotation):
        yield from keys_of(argument, seen)


def test_every_key_of_a_scenario_is_in_the_manual():
    manual = "\n".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    written = {word for code in re.findall(r"`([^`\n]+)`", manual) for word in re.findall(r"\w+", code)}
    keys = set(keys_of(ScenarioSettings, set()))
    assert {"register", "node", "capacity_kwh"} <= keys and not keys - written


def test_the_tutorial(genset):
    write("lab.yaml", blocks("docs/tutorial.md", "yaml")[0].replace("modbus://127.0.0.1:5020", genset.url))
    assert cosim.load_scenario("lab.yaml").rig.devices["genset"].url == genset.url
    for command in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        assert not genset.log or "lab-1" in command
        shorter = ("--duration", "3s", "--set", "safety.watchdog=60s") if command.startswith("cosim run lab") else ()
        result = cli(*shlex.split(command)[1:], *shorter, *("--duration", "1h") * ("ieee14" in command))
        assert result.exit_code == 0, result.output
    assert max(genset.setpoints) == 5 and genset.setpoints[-1] == 0
    assert Path("lab-1.xlsx").is_file() and Path("comparison.html").is_file()
