import re
import runpy
import shlex
import typing

from pydantic import BaseModel

import cosim
from cosim.scenario.settings import ScenarioSettings
from tests.support import ROOT, cli, write


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_readmes_way_from_the_demo_to_a_lab():
    commands = next(block for block in blocks("README.md", "sh") if block.startswith("cosim new")).splitlines()
    assert [cli(*shlex.split(command, comments=True)[1:]).exit_code for command in commands] == [0] * 5


def test_the_python_page():
    api, scheduler, script = blocks("docs/python.md", "python")
    assert runpy.run_path(str(write("api.py", api)))["result"].ok

    write("share.py", scheduler)
    scenario = write("lab.yaml", blocks("docs/scenario.md", "yaml")[0])
    own = {"type": "share:Share", "demand": "demand", "options": {"margin": 1.05}}
    assert list(cosim.plan(cosim.load_scenario(scenario, {"scheduler": own})).schedule["diesel_1.p_kw"]) == [6.3] * 4

    runpy.run_path(str(write("script.py", script)))
    signals = cosim.load_run("mine").signals
    assert round(signals["diesel_1.p_kw"].iloc[-1], 6) == 4 and signals["bus.4.vm_pu"].nunique() > 1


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
