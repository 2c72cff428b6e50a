import shutil

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest

import cosim
from tests.support import blocks, cli, write

HEAD = "version: 1\nduration: 10s\nstep: 1s\ngrid: {model: ieee14}\n"


def scenario(file, overrides=None, **device):
    keys = {"url": f"file://{file}", "points": {"p_kw": {}}, **device}
    units = {"lab": {"type": "meter", "bus": 9, "device": "tape"}}
    return cosim.load_scenario(write("lab.yaml", HEAD), {"devices.tape": keys, "units": units, **(overrides or {})})


@pytest.mark.parametrize(("mode", "speed"), [("model", "max"), ("live", 600)])
def test_the_typhoon_capture_drives_a_unit_on_a_grid(shared_data, mode, speed):
    file = shared_data / "recordings/ephcc/powerreal.dat"
    keys = {"devices.typhoon.url": f"file://{file}", "duration": "29min", "step": "10s"}
    lab = cosim.load_scenario(write("lab.yaml", HEAD + blocks("docs/results.md", "yaml")[0]), keys)
    run, rows = cosim.run(lab, mode=mode, speed=speed), np.loadtxt(file, delimiter=",")
    expected_kw = -0.1 * rows[np.searchsorted(rows[:, 0] - rows[0, 0], 10_000 * np.arange(174), "right") - 1, 15]
    assert run.ok and run.signals["feeder.p_kw"].to_numpy() == pytest.approx(expected_kw) and np.ptp(expected_kw) > 10
    net = pandapower.networks.case14()
    pandapower.create_sgen(net, 8, expected_kw[100] / 1e3)
    pandapower.runpp(net, numba=False)
    assert run.signals["bus.9.vm_pu"].iloc[100] == pytest.approx(net.res_bus.vm_pu[8], abs=1e-7)


def test_rt_lab_and_comtrade_files_stand_in_and_travel_with_the_run(shared_data):
    shutil.copytree(shared_data / "recordings/comtrade-samples", "records", copy_function=shutil.copyfile)
    points = {"p_kw": {"column": "IA", "over_step": "rms", "scale": 1}}
    run = cosim.run(scenario("records/sample_ascii.cfg", {"step": "10ms", "duration": "30ms"}, points=points))
    counts = np.loadtxt("records/sample_ascii.dat", delimiter=",")[1:13, 2]
    assert run.signals["lab.p_kw"].iloc[1] == pytest.approx(
        np.sqrt(np.mean((0.113891602 * counts + 0.05694580078) ** 2)), 1e-5
    )
    assert {file.name for file in run.path.glob("inputs/1/*")} == {"sample_ascii.cfg", "sample_ascii.dat"}
    assert cosim.replay(run).run.signals["lab.p_kw"].equals(run.signals["lab.p_kw"])
    mat = cosim.run(scenario(shared_data / "recordings/ephcc/B001.mat", points={"p_kw": {"column": 1}}))
    assert mat.signals["lab.p_kw"].notna().all()


def test_units_gaps_and_repetition():
    write("p.csv", "time_s;P [MW]\n0;0,001\n1;\n2;0,003\n3;0,004\n")
    lab = scenario("p.csv", points={"p_kw": {"column": "P"}}, repeat=True)
    signals = cosim.run(lab).signals
    assert list(signals["lab.p_kw"].fillna(-1)) == pytest.approx([1, -1, 3, 4] * 2 + [1, -1])
    assert list(signals["tape.p_kw.quality"][:2]) == ["good", "bad"] and signals["lab.source"].iloc[0] == "recorded"
    assert lab.rig.units["lab"].stand_in_kw.at(6) == pytest.approx(3)


def test_a_pause_in_the_capture_reads_as_stale():
    pd.DataFrame({"time_s": [0, 0.5, 1, 1.5, 8, 8.5, 9, 9.5], "p_kw": 2}).to_csv("p.csv", index=False)
    assert "".join(each[0] for each in cosim.run(scenario("p.csv")).signals["tape.p_kw.quality"]) == "gggggsssgg"


def test_a_recorded_set_stands_beside_an_emulated_one_and_takes_no_writes():
    write("p.csv", "time_s,p_kw\n0,2\n86400,2\n")
    device = {"url": "file://p.csv", "points": {"p_kw": {}, "p_set_kw": {"access": "write"}}}
    lab = cosim.load_scenario("ieee14-diesel", {"devices.genset": device, "duration": "20min"})
    run = cosim.run(lab, mode="emulated", speed="max")
    assert run.ok and (run.signals["diesel_1.p_kw"] == 2).all() and run.signals["diesel_1.p_set_kw"].iloc[-1] != 2


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("devices.tape.url=file://absent.csv", "devices.tape.url: absent.csv: there is no such file"),
        ("devices.tape.points.p_kw.column=power", "points.p_kw.column: p.csv, row 1: there is no column 'power'"),
        ("duration=1h", "shorten the duration"),
        ("units.lab.points={q_kvar: plc.q}", "on a recording and on a real device"),
    ],
)
def test_mistakes_are_named(key, words):
    write("p.csv", "time_s,p_kw\n0,2\n10,2\n")
    rest = """
        devices:
          tape: {url: "file://p.csv", points: {p_kw: {}}}
          plc: {url: "modbus://127.0.0.1:5020", points: {q: {register: input, address: 0, type: int16}}}
        units: {lab: {type: meter, bus: 9, device: tape}}
    """
    result = cli("check", write("lab.yaml", HEAD + write("rest", rest).read_text()), "--set", key)
    assert result.exit_code == 2 and words in result.stderr
