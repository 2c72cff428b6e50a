import json
import signal
import socket

import numpy as np
import pandas as pd
import pytest
from pyModbusTCP.client import ModbusClient

import cosim
from tests.support import cli, cli_json, cli_process, free_port, genset_scenario, wait_until


def test_ieee14_diesel_closes_the_loop_over_both_protocols_and_never_contacts_the_urls():
    with socket.create_server(("127.0.0.1", 0)) as lab:
        lab.setblocking(False)
        port = lab.getsockname()[1]
        urls = (
            "--set",
            f"devices.genset.url=modbus://127.0.0.1:{port}",
            "--set",
            f"devices.rtlab.url=opc.tcp://127.0.0.1:{port}",
        )
        status, summary = cli_json(
            "run",
            "ieee14-diesel",
            "--mode",
            "emulated",
            "--duration",
            "3h",
            "--set",
            "series.demand.scale=4",
            *urls,
        )
        with pytest.raises(BlockingIOError):
            lab.accept()
    run = cosim.load_run(summary["out"])
    assert (status, summary["mode"], summary["steps"]) == (0, "emulated", 180)
    assert summary == run.summary and summary["wall_s"] >= 3 * 3600 / summary["speed"]
    assert {file.name for file in run.path.iterdir()} == {
        "run.json", "signals.parquet", "events.jsonl", "summary.json", "report.html",
        "trust.json", "checksums.json", "inputs",
    }  # fmt: skip
    typical = run.signals.median(numeric_only=True)
    assert typical["genset.p_kw"] > 1 and typical["rtlab.d2_p"] > 1
    assert typical["genset.p_kw"] + typical["rtlab.d2_p"] + typical["rtlab.d3_p"] == pytest.approx(16, abs=0.01)
    assert typical["rtlab.bus_voltage"] == pytest.approx(typical["bus.13.vm_pu"], abs=1e-5)
    assert (run.signals["clock.lateness_ms"] >= 0).all()
    assert set(run.events.query("kind == 'safe_state'")["unit"]) == {"diesel_1", "diesel_2", "diesel_3"}


def test_at_maximum_speed_the_emulators_give_the_models_numbers():
    overrides = {
        "duration": "4h",
        "series.demand.scale": 2.5,
        "units.diesel_2.breakdown": {"at": ["1h"], "repair_time": "1h"},
    }
    scenario = cosim.load_scenario("ieee14-diesel", overrides)
    model, emulated = (cosim.run(scenario, mode=mode, speed="max") for mode in ("model", "emulated"))
    assert list(model.signals) == list(emulated.signals)
    powers = [f"diesel_{n}.{signal}" for n in (1, 2, 3) for signal in ("p_kw", "p_set_kw")]
    np.testing.assert_allclose(emulated.signals[powers], model.signals[powers], atol=1e-3)
    assert emulated.signals["diesel_2.state"].iloc[61] == "broken" and emulated.signals["diesel_1.p_kw"].iloc[63] > 1


def test_a_whole_day_on_ieees_profiles_with_an_emulated_chp(shared_data):
    folder = shared_data / "european-lv"
    run = cosim.run(
        cosim.load_scenario("european-lv-chp", {"grid.profiles": str(folder)}), mode="emulated", speed="max"
    )
    signals = run.signals
    assert run.ok and len(signals) == 1440 and (signals["controller.p_kw.quality"] == "good").all()
    assert signals["chp.p_kw"].max() > 4 and signals["chp.heat_unmet_kw"].sum() == 0
    assert signals["chp.store_kwh"].between(1, 35).all()
    households_kw = sum(pd.read_csv(file)["mult"].to_numpy() for file in (folder / "Load Profiles").iterdir())
    consumed_kw = signals["grid.import_kw"] + signals["chp.p_kw"] - signals["grid.losses_kw"]
    np.testing.assert_allclose(consumed_kw, np.roll(households_kw, 1), atol=1e-4)
    assert signals["grid.vm_min_pu"].argmin() in range(564, 570)  # IEEE's peak is minute 566


def test_emulate_serves_another_vendors_client_until_stopped():
    port = free_port()
    with cli_process("emulate", genset_scenario(f"modbus://127.0.0.1:{port}"), "--json") as process:
        announced = json.loads("".join(iter(process.stdout.readline, "}\n")) + "}")
        assert announced == {"mode": "emulated", "devices": {"genset": f"modbus://127.0.0.1:{port}"}}
        client = ModbusClient("127.0.0.1", port)
        assert client.write_multiple_registers(100, [0x40A0, 0])  # 5.0
        wait_until(lambda: client.read_holding_registers(1536, 2) == [0, 5000])
        client.close()
        process.send_signal(signal.SIGTERM)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 0 and "Traceback" not in errors


def test_emulate_names_a_port_that_is_taken(genset):
    result = cli("emulate", genset_scenario(genset.url))
    assert result.exit_code == 1 and f"cannot serve genset at 127.0.0.1:{genset.port}" in result.stderr
