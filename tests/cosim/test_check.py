import copy
import json
from pathlib import Path

import jsonschema
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

import cosim
import scenarios
from tests.support import cli, cli_json, genset_scenario, write

URL = "modbus://127.0.0.1:5020"


def mistakes(source, overrides=None):
    with pytest.raises(cosim.InputError) as raised:
        cosim.load_scenario(source, overrides)
    return raised.value.mistakes


def test_every_mistake_is_listed_at_once_with_its_line_and_what_was_meant():
    write("demand.csv", "time_s,load_kw\n0,1\n600,2\n")
    write(
        "lab.yaml",
        """
        version: 1
        duration: 1h
        step: 1 sec
        grid: {model: ieee14}
        series:
          demand: {file: demand.csv}
        devices:
          genset:
            url: modbus://127.0.0.1:5020
            points:
              p_kw: {register: holdings, address: 1, type: int32}
        units:
          one:
            type: diesel
            bus: 99
            p_max_kww: 5
            p_min_kw: 6
            p_min_kw: 2
          two: {type: deisel, bus: 9, p_max_kw: "4,5", device: gensett}
        scheduler: {type: merit_order, demand: demnd}
        """,
    )
    result = cli("check", "lab.yaml")
    assert result.exit_code == 2
    expected = [
        ("3: step", "not a duration"),
        ("6: series.demand.file", "ends at 1200 s, before the run does at 3600 s"),
        ("11: devices.genset.points.p_kw.register", "did you mean 'holding'?"),
        ("15: units.one.bus", "no bus '99'; its buses are 1 to 14"),
        ("16: units.one.p_max_kww", "did you mean 'p_max_kw'?"),
        ("17: units.one.p_min_kw", "6 is above p_max_kw 5"),
        ("18: units.one.p_min_kw", "already set on line 17"),
        ("19: units.two.type", "did you mean 'diesel'?"),
        ("19: units.two.p_max_kw", "write a decimal point"),
        ("19: units.two.device", "did you mean 'genset'?"),
        ("20: scheduler.demand", "did you mean 'demand'?"),
        ("20: scheduler.type", "did you mean 'merit-order'?"),
    ]
    *lines, count = result.stderr.splitlines()
    assert count == "12 mistakes"
    for line, (place, words) in zip(lines, expected, strict=True):
        assert line.startswith(f"error: lab.yaml:{place}: ") and words in line


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("version", 2, "upgrade cosim-bridge"),
        ("grid.model", "ieee-14", "did you mean 'ieee14'?"),
        ("grid.limits", {"vm_min_pu": 1.2}, "not below vm_max_pu"),
        ("grid.limits.elements.bus.99.vm_max_pu", 1.0, "no such element"),
        ("grid.profiles", "synthetic", "lacks the households"),
        ("grid.engine", "power-grid-model", "is balanced"),
        ("step", "1h", "longer than the duration"),
        ("duration", "9999d", "past the limit"),
        ("start", "15.01.2026", "not a date and time"),
        ("units.diesel.phase", "a", "no single phases"),
        ("units.diesel.p_max_kw", True, "not true"),
        ("units.diesel.p_max_kw", float("inf"), "finite"),
        ("units.diesel.safe.p_kw", 0.5, "within the band"),
        ("units.genset", {"type": "diesel", "bus": 2, "p_max_kw": 1}, "a device has this name too"),
        ("units.grid", {"type": "diesel", "bus": 2, "p_max_kw": 1}, "built-in signals"),
        ("units.twin", {"type": "meter", "bus": 2, "device": "genset"}, "diesel is bound to genset.p_kw too"),
        ("devices.genset.url", "modbsu://127.0.0.1", "did you mean 'modbus://'?"),
        ("devices.genset.url", "modbus://127.0.0.1:99999", "port up to 65535"),
        ("devices.genset.points.p_set_kw", None, "cannot be dispatched"),
        ("devices.genset.points.p_set_kw.access", "read", "add `access: write`"),
        ("devices.genset.points.p_set_kw.register", "input", "cannot write the input table"),
        ("devices.genset.points.p_set_kw.source", "bus.9.vm_pu", "remove `source`"),
        ("devices.genset.points.p_kw.scale", 1e-9, "cannot hold the band of diesel"),
        (
            "devices.genset.points.x",
            {"register": "holding", "address": 101, "type": "int16", "access": "write"},
            "overlaps",
        ),
        (
            "devices.genset.points.x",
            {"register": "coil", "address": 1, "access": "write", "source": "bus.9.v_pu"},
            "bus.9.vm_pu",
        ),
        ("scheduler", {"type": "nowhere:Thing"}, "put nowhere.py beside the scenario"),
        ("scheduler", {"type": "merit-order"}, "requires this key"),
        ("scheduler.file", "absent.csv", "no such file"),
    ],
)
def test_one_mistake_gives_one_message(key, value, words):
    (mistake,) = mistakes(genset_scenario(URL), {key: value})
    assert words in mistake.message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "starts with `version: 1`"),
        ("version: 1\ngrid:\n\tmodel: ieee14\n", "3: YAML does not allow tabs"),
        ("version: 1\ngrid: {model: ieee14\nstep: 1s\n", "not valid YAML"),
        ("version: 1\nseed: !!python/name:os.getcwd x\n", "is not read"),
        ("version: &loop [*loop]\n", "nested without end"),
    ],
)
def test_a_file_that_is_no_scenario_is_named_as_such(text, words):
    assert words in "\n".join(map(str, mistakes(write("lab.yaml", text))))


def test_a_password_in_a_url_is_refused_without_being_repeated():
    result = cli("check", genset_scenario("modbus://me:hunter2@127.0.0.1"), "--json")
    assert result.exit_code == 2 and "hunter2" not in result.output


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_as_windows_saves_it(encoding):
    path = genset_scenario(URL)
    path.write_bytes(f"description: Prüfstand\n{path.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert cosim.load_scenario(path).settings.description == "Prüfstand"


def test_devices_alone_pass_the_check_but_do_not_run():
    write(
        "lab.yaml",
        f"version: 1\ndevices:\n  a: {{url: '{URL}', points: {{p: {{register: coil, address: 0}}}}}}\n",
    )
    assert cli_json("check", "lab.yaml")[0] == 0
    result = cli("run", "lab.yaml")
    assert result.exit_code == 2 and "only describes devices" in result.stderr


def key_paths(data, path=()):
    for key, value in data.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from key_paths(value, (*path, key))


CHP = YAML(typ="safe").load(scenarios.bundled()["european-lv-chp"].read_text().replace("start: 2026", "#"))
JUNK = st.sampled_from([None, "x", "", -1, 0, 1e30, True, [], [None], {}, {"x": 1}, "DELETE"])


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.sampled_from(list(key_paths(CHP))), JUNK), min_size=1, max_size=4))
def test_no_damage_to_a_file_gives_anything_but_a_list_of_mistakes(damage):
    data = copy.deepcopy(CHP) | {"grid": {"model": "ieee14"}}
    Path("series.csv").write_bytes((scenarios.bundled()["european-lv-chp"].parent / "series.csv").read_bytes())
    for path, junk in damage:
        section = data
        for key in path[:-1]:
            section = section.get(key) if isinstance(section, dict) else None
        if isinstance(section, dict):
            section[path[-1]] = copy.deepcopy(junk)
            if junk == "DELETE":
                del section[path[-1]]
    found = mistakes(write("lab.yaml", json.dumps(data | {"surely_unknown": 1}, indent=1)))
    assert all(mistake.line for mistake in found) and any(mistake.key == "surely_unknown" for mistake in found)


@pytest.mark.parametrize("name", scenarios.bundled())
def test_a_copy_of_a_bundled_scenario_passes_the_check_and_the_editor_schema(name):
    assert name in cli("list").stdout
    assert cli("new", name, "lab").exit_code == 0
    assert cli("check", "lab/scenario.yaml").exit_code == 0
    schema = json.loads(Path("lab/scenario.schema.json").read_text())
    data = json.loads(json.dumps(YAML(typ="safe").load(Path("lab/scenario.yaml")), default=str))
    jsonschema.validate(data, schema)
    data["units"] = {"misspelt": {"type": "diesel", "bus": 9, "p_max_kw": 1, "p_min": 1}}
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data, schema)
    again = cli("new", name, "lab")
    assert again.exit_code == 2 and "not overwritten" in again.stderr
