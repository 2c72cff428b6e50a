"""The `faults:` section, and the pytest plugin that asserts on what follows."""

import subprocess
import sys

import pytest

import cosim
from cosim.testing import expect
from tests.support import blocks, cli, genset_scenario, run_until, write

URL = "modbus://127.0.0.1:502"
SLOW = {"duration": "30s", "step": "1s"}


def with_fault(mode, **fault):
    overrides = SLOW | {"faults.it": {"at": "10s", "for": "10s", **fault}}
    scenario = genset_scenario(URL, [(0, 5), (15, 8)])
    return cosim.run(cosim.load_scenario(scenario, overrides), mode=mode, speed="max")


@pytest.mark.parametrize("mode", ["model", "emulated"])
def test_faults_of_units_and_values_act_alike_on_models_and_emulators(mode):
    weak = with_fault(mode, type="under-delivery", target="diesel", share=0.5)
    expect(weak, "diesel.p_kw").between(11, 15).stays_at(2.5)
    expect(weak, "diesel.p_kw").between(21).stays_at(8)

    frozen = with_fault(mode, type="frozen", target="genset.p_kw")
    expect(frozen, "diesel.p_kw").between(5, 20).stays_at(5)
    expect(frozen, "diesel.p_kw").between(20).stays_at(8)

    broken = with_fault(mode, type="breakdown", target="diesel")
    expect(broken, "diesel.p_kw").between(10, 20).stays_at(0)
    expect(broken, "diesel.p_kw").between(20).reaches(8)


def test_noise_is_seeded_and_has_its_deviation():
    fault = {"type": "noise", "target": "diesel", "sigma": 0.1, "at": "5s"}
    scenario = cosim.load_scenario(genset_scenario(URL, duration="30s"), {"faults.it": fault})
    first, second = (cosim.run(scenario).signals["diesel.p_kw"] for _ in range(2))
    assert first.equals(second) and first.iloc[50:100].std() == 0
    assert (first.iloc[100:].mean(), first.iloc[100:].std()) == pytest.approx((5, 0.1), abs=0.015)


def test_link_faults_in_a_model():
    dropped = with_fault("model", type="dropped-link", target="genset")
    expect(dropped, "genset.p_kw.quality").between(14, 20).stays_at("stale")
    expect(dropped, "diesel.p_kw").between(20).reaches(5, within=0).settles_at(8, within=1)
    late = with_fault("model", type="delay", target="genset", by="1s")
    assert late.signals["diesel.p_kw"].iloc[15:18].tolist() == [5, 5, 8]
    restarted = with_fault("model", type="restart", target="genset")
    expect(restarted, "diesel.p_kw").between(20).reaches(0, within=0)


@pytest.mark.parametrize("kind", ["dropped-link", "restart"])
def test_link_faults_in_an_emulator(kind):
    fault = {"type": kind, "target": "genset", "at": "2s", "for": "1.5s"}
    overrides = {"faults.it": fault, "devices.genset.timeout": "500ms", "devices.genset.stale_after": "500ms"}
    seen = []

    def is_back(signals):
        seen.append(signals["genset.p_kw.quality"])
        return len(seen) > 70 and signals["diesel.p_kw"] == 5

    run = run_until(genset_scenario(URL), is_back, overrides, mode="emulated")
    assert "stale" in seen[40:70] and {"device_lost", "device_back"} <= set(run.events["kind"])
    assert ("dropout" in set(run.events["kind"])) == (kind == "restart")


def test_a_trip_on_a_grid_result_can_be_rehearsed_in_a_model():
    overrides = SLOW | {"safety.trips": {"bus.9.vm_pu": {"max": 1.0575, "for": "3s"}}, "units.diesel.ramp_kw_per_s": 1}
    run = cosim.run(cosim.load_scenario(genset_scenario(URL, [(0, 10)]), overrides))
    first_s = (expect(run, "bus.9.vm_pu").values > 1.0575).idxmax()
    tripped_after = run.events.query("kind == 'trip'")["time"].item() - run.signals.index[0]
    assert run.summary["status"] == "tripped" and tripped_after.total_seconds() == first_s + 3
    expect(run, "diesel.p_set_kw").changes_at_most(1).between(first_s).reaches(0)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("faults.a={type: noise, target: diesel}", "requires this key"),
        ("faults.a={type: restart, target: diesel}", "acts on a device"),
        ("faults.a={type: breakdwon, target: diesel}", "did you mean 'breakdown'"),
        ("safety.trips={genset.p_kv: {max: 1}}", "did you mean 'genset.p_kw'"),
        ("safety.trips={genset.p_kw: {min: 2, max: 1}}", "in that order"),
        ("safety.trips={diesel.p_set_kw: {max: 1}}", "name its p_kw"),
        ("faults.a={type: under-delivery, target: diesel, share: 70}", "share"),
        ("safety.emergency_stop=[genset.p_set_kw]", "not a point that is read"),
    ],
)
def test_a_fault_or_trip_that_could_never_act_is_a_mistake(assignment, words):
    result = cli("check", genset_scenario(URL), "--set", assignment)
    assert result.exit_code == 2 and words in " ".join(result.stderr.split())


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        (lambda power: power.stays_between(0, 7), "is missing at 13 s"),
        (lambda power: power.between(20).stays_at(8), "is 5.0 at 20 s"),
        (lambda power: power.reaches(8, within="10s"), "does not reach 8 within 10s"),
        (lambda power: power.between(20).changes_at_most(2), "at 21 s"),
        (lambda power: power.between(20).settles_at(5, within="2s"), "is 8.0 at 22 s"),
        (lambda power: power.between("1h"), "no steps"),
    ],
)
def test_a_wrong_claim_fails_and_says_where(claim, words):
    with pytest.raises(AssertionError, match=words):
        claim(expect(with_fault("model", type="dropped-link", target="genset"), "diesel.p_kw"))


@pytest.mark.parametrize(
    ("overrides", "status", "words"),
    [
        (["safety.emergency_stop=[genset.p_kw]", "devices.genset.points.p_kw.every=5s"], 2, "remove its `every`"),
        (["faults.a={type: frozen, target: diesel.p_kw, at: 1h}"], 0, "after the end"),
        (["faults.a={type: frozen, target: diesel, for: 1ms}"], 0, "shorter than a step"),
    ],
)
def test_a_stop_or_fault_that_could_pass_unseen_is_pointed_out(overrides, status, words):
    result = cli("check", genset_scenario(URL), *(f"--set={each}" for each in overrides))
    assert result.exit_code == status and words in " ".join(result.output.split())


def pytest_in_folder(*options):
    quick = ["--assert=plain", "-p", "no:hypothesispytest", "-p", "no:unraisableexception"]
    command = [sys.executable, "-m", "pytest", *quick, "--basetemp", "tmp", *options]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_testing_pages_example():
    write("test_lab.py", blocks("docs/testing.md", "python")[0])
    assert "2 passed" in pytest_in_folder().stdout


def test_the_same_test_runs_against_the_lab_and_writes_only_when_armed(genset):
    genset_scenario(URL, duration="3s")
    test = """
        from cosim.testing import expect

        def test_it_delivers(cosim_run):
            expect(cosim_run("lab.yaml"), "diesel.p_kw").reaches(4.5, 0.5)
    """
    write("test_lab.py", test)
    lab = ["--cosim-mode", "live", "--cosim-set", f"devices.genset.url={genset.url}"]
    assert "does not reach" in pytest_in_folder(*lab).stdout and genset.log == []
    assert "1 passed" in pytest_in_folder(*lab, "--cosim-arm").stdout and genset.setpoints[-1] == 0
