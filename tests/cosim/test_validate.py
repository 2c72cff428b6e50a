import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl

import cosim
from tests.support import cli, cli_json, schedule, write


def voltages(grid, frame, **options):
    result = cosim.validate(grid, frame, details="details.parquet", **options)
    return result, pd.read_parquet("details.parquet")


def test_the_feeder_meets_ieees_three_snapshots(shared_data):
    folder, minutes = shared_data / "european-lv", (1, 566, 1440)
    loads = {
        f"LOAD{n}.p_kw": pd.read_csv(folder / "Load Profiles" / f"Load_profile_{n}.csv")["mult"]
        .iloc[[m - 1 for m in minutes]]
        .to_numpy()
        for n in range(1, 56)
    }
    result, details = voltages("european-lv", schedule(**loads))
    assert result.ok and result.engine == "power-grid-model" and len(details) == 3 * 907 * 3
    for step, minute in enumerate(minutes):
        published = pd.read_excel(next((folder / "solutions").glob(f"Snapshot_{minute}min*")), sheet_name="Voltages")
        published.columns = published.columns.str.strip()
        ours = details[details["step"] == step].pivot(index="bus", columns="phase", values="vm_pu")
        ours = ours.loc[published["Bus"].astype(str).str.strip()].mul(
            published["BasekV"].to_numpy() * 1e3 / 3**0.5, axis=0
        )
        np.testing.assert_allclose(ours, published[["Magnitude1", "Magnitude2", "Magnitude3"]], atol=0.01, rtol=0)


def test_ieee14_meets_the_archives_solution(shared_data):
    lines = (shared_data / "ieee14" / "ieee14cdf.txt").read_text().splitlines()[2:16]
    result, details = voltages("ieee14", schedule(bus__9__p_kw=[0]))
    assert result.ok and list(details["bus"]) == [line[:4].strip() for line in lines] and set(details["phase"]) == {""}
    np.testing.assert_allclose(details["vm_pu"], [float(line[27:33]) for line in lines], atol=0.002, rtol=0)


def with_dependent_loads():
    net = pandapower.networks.create_cigre_network_mv()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0
    return net


def with_tap_controller():
    net = pandapower.networks.example_simple()
    net.gen.in_service = False
    DiscreteTapControl(net, 0, 0.99, 1.01)
    return net


def with_moved_taps():
    net = pandapower.networks.example_multivoltage()
    net.trafo.loc[0, "tap_pos"], net.trafo3w.loc[0, "tap_pos"] = 2, -3
    return net


NETWORKS = {
    "meshed": (pandapower.networks.case30, "lightsim2grid"),
    "meshed with taps": (pandapower.networks.case118, "lightsim2grid"),
    "open switches, taps and scaling": (pandapower.networks.mv_oberrhein, "lightsim2grid"),
    "open switches": (lambda: pandapower.networks.create_cigre_network_mv(with_der="all"), "lightsim2grid"),
    "radial, with a pinned slack": (pandapower.networks.case33bw, "lightsim2grid"),
    "bus switches": (pandapower.networks.create_cigre_network_lv, "lightsim2grid"),
    "three windings and wards": (with_moved_taps, "lightsim2grid"),
    "voltage-dependent loads": (with_dependent_loads, "pandapower"),
    "tap controller": (with_tap_controller, "pandapower"),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_the_chosen_engine_equals_runpp_on_random_schedules(name):
    make, engine = NETWORKS[name]
    net, random = make(), np.random.default_rng(1)
    pp.to_json(net, "grid.json")
    elements = [(table, index) for table in ("load", "sgen", "gen", "storage") for index in net[table].index[:15]]
    frame = schedule(**{f"{t}.{i}.p_mw": net[t].p_mw[i] * random.uniform(0.5, 1.3, 3) for t, i in elements})
    result, details = voltages("grid.json", frame)
    assert result.engine == engine
    losses_kwh, loadings = 0, []
    for step, (_, row) in enumerate(frame.iterrows()):
        case = copy.deepcopy(net)
        for table, index in elements:
            case[table].at[index, "p_mw"] = row[f"{table}.{index}.p_mw"]
        case.load.q_mvar *= (case.load.p_mw / net.load.p_mw).fillna(1)
        pp.runpp(case, numba=False, run_control=len(net.controller) > 0)
        np.testing.assert_allclose(details["vm_pu"][details["step"] == step], case.res_bus.vm_pu, atol=1e-6, rtol=0)
        branches = pd.concat([case[f"res_{t}"] for t in ("line", "trafo", "trafo3w", "impedance") if len(case[t])])
        losses_kwh += 250 * branches.pl_mw.sum()
        loadings.append(branches.loading_percent.max())
    assert result.losses_kwh == pytest.approx(losses_kwh, rel=1e-5)
    assert result.extremes.loading_max_percent == pytest.approx(max(loadings), rel=1e-5)


def test_a_grid_is_never_solved_as_another():
    frame = schedule(load__0__p_mw=[1])
    with pytest.raises(cosim.InputError, match="voltage-dependent loads"):
        cosim.validate(with_dependent_loads(), frame, engine="lightsim2grid")
    net = pandapower.networks.example_simple()
    ConstControl(net, "load", "p_mw", 0)
    pp.to_json(net, "grid.json")
    with pytest.raises(cosim.InputError, match="ConstControl"):
        cosim.validate("grid.json", frame)


def test_violations_come_as_episodes_worst_first_with_their_causes():
    rows = ["12:00,0,0", "12:15,100,5", "12:30,110,5", "12:45,0,0", "13:00,-900,0", "13:15,150,5", "13:30,0,0"]
    write("plan.csv", "time,bus.14.p_mw,bus.2.p_mw\n" + "".join(f"2026-06-01 {row}\n" for row in rows))
    status, result = cli_json("validate", "ieee14", "plan.csv", "--details", "d.parquet", "--timezone", "Europe/Berlin")
    assert (status, result["ok"], result["steps"], result["failed_steps"]) == (1, False, 7, 4)
    found = [(v["kind"], v["element"], v["start"][11:], v["end"][11:16], v["limit"]) for v in result["violations"]]
    assert found == [
        ("diverged", "grid", "13:00:00+02:00", "13:15", None),
        ("voltage", "bus.14", "13:15:00+02:00", "13:30", 1.1),
        ("voltage", "bus.14", "12:15:00+02:00", "12:45", 1.1),
    ]
    assert result["violations"][1]["worst"] == result["extremes"]["vm_max_pu"]
    assert {tuple(cause["name"] for cause in v["causes"]) for v in result["violations"]} == {("bus.14",)}
    by_step = pd.read_parquet("d.parquet").pivot(index="step", columns="bus", values="vm_pu")
    assert by_step.loc[4].isna().all() and (by_step.loc[6] == by_step.loc[0]).all()


def test_an_episode_is_not_split_where_the_work_is():
    result = cosim.validate("ieee14", schedule(bus__14__p_mw=[0] + [100] * 20), engine="pandapower")
    assert [(v.end - v.start).total_seconds() for v in result.violations] == [20 * 900]


def test_limits_by_grid_cable_type_and_element_and_placeholder_ratings():
    frame = schedule(bus__899__p_a_kw=[0, 30])
    plain = cosim.validate("european-lv", frame)
    assert {v.kind for v in plain.violations} == {"voltage", "unbalance"} and "905 of 906" in plain.notes[0]
    overrides = {
        "grid.limits": {"vm_max_pu": 1.3, "unbalance_max_percent": 9, "cable_types": {"4c_70": {"max_i_a": 140}}},
        "grid.limits.elements.bus.899.vm_max_pu": 1.1,
        "grid.limits.elements.line.LINE1.loading_max_percent": 200,
    }
    result = cosim.validate("european-lv", frame, overrides=overrides)
    assert [v.element for v in result.violations if v.kind != "loading"] == ["bus.899"]
    overloaded = {v.element: v for v in result.violations if v.kind == "loading"}
    assert "line.LINE1" not in overloaded and not overloaded["line.LINE2"].placeholder_rating
    assert overloaded["line.LINE2"].worst == pytest.approx(plain.extremes.loading_max_percent * 421 / 140)


def test_a_load_that_is_cut_off_is_a_violation():
    net = pandapower.networks.simple_four_bus_system()
    net.line.loc[1, "in_service"] = False
    pp.create_bus(net, 0.4, name="spare")
    result = cosim.validate(net, schedule(load2__p_kw=[10, 10]))
    assert [(v.kind, v.element, v.causes[0]["name"]) for v in result.violations] == [
        ("unsupplied", "bus.bus4", "load2")
    ]


@pytest.mark.parametrize(
    ("p_kw", "rule", "worst", "limit"),
    [
        ([5, 9, 11], "band", 11, 10.26),
        ([0.5] * 6, "band", 0.5, 1.08),
        ([2, 10, 10, 10], "ramp", 8, 5.4),
        ([0, 5, 5, 0], "min_up", 1800, 4800),
        ([5] * 6 + [0, 5], "min_down", 900, 4800),
    ],
)
def test_a_scenario_adds_the_units_own_limits(p_kw, rule, worst, limit):
    overrides = {"units.diesel_1.ramp_kw_per_s": 0.006}
    (found,) = cosim.validate("ieee14-diesel", schedule(diesel_1__p_kw=p_kw), overrides=overrides).violations
    assert (found.kind, found.element, found.rule, found.worst, found.limit) == (
        "unit",
        "diesel_1",
        rule,
        worst,
        pytest.approx(limit),
    )


@pytest.mark.parametrize(("p_kw", "limit"), [(4.7, 35), (0, 0)])
def test_a_store_must_neither_overflow_nor_run_empty(p_kw, limit):
    result = cosim.validate("european-lv-chp", schedule(3600, chp__p_kw=[p_kw] * 8), overrides={"grid.profiles": None})
    assert [(v.rule, v.limit) for v in result.violations] == [("store", limit)]


def test_validate_and_run_solve_the_same_grid():
    scenario = cosim.load_scenario("european-lv-chp", {"start": "2026-01-15T07:00Z", "duration": "30min"})
    signals = cosim.run(scenario).signals
    _, details = voltages(scenario, signals[["chp.p_kw"]])
    np.testing.assert_allclose(
        details.query("bus == '899' and phase == 'b'")["vm_pu"], signals["bus.899.vm_b_pu"], atol=1e-9
    )


def test_every_wrong_column_and_gap_is_named():
    write(
        "plan.csv",
        "time_s,LOAD77.p_kw,bus.999.p_kw,LOAD1.power,load2.P_KW,LOAD2.p_mw,LOAD3.p_kw\n0,1,1,1,1,1,1\n60,1,1,1,1,1,\n",
    )
    result = cli("validate", "european-lv", "plan.csv")
    expected = [
        "did you mean 'LOAD7'",
        "no bus '999'",
        "like 'LOAD1.p_kw'",
        "sets the same",
        "row 3: 'LOAD3.p_kw' has no value",
        "5 mistakes",
    ]
    assert result.exit_code == 2
    assert all(words in line for words, line in zip(expected, result.stderr.splitlines(), strict=True))


def test_an_ambiguous_file_names_the_flag_that_settles_it():
    write("plan.csv", "time,bus.9.p_kw\n01/02/2026,1\n01/03/2026,1\n")
    assert "--dates day-first" in cli("validate", "ieee14", "plan.csv").stderr
    assert cli("validate", "ieee14", "plan.csv", "--dates", "day-first").exit_code == 0


def test_no_output_replaces_an_input():
    file = write("plan.csv", "time_s,bus.14.p_mw\n0,100\n")
    assert cli("validate", "ieee14", file, "--repair", file).exit_code == 2
    assert file.read_text() == "time_s,bus.14.p_mw\n0,100\n"


def test_the_report_is_one_offline_file_in_which_names_stay_text():
    net = pandapower.networks.simple_four_bus_system()
    net.bus["geo"], net.bus.loc[3, "name"], net.load.loc[1, "name"] = None, "</script><b>x", "=1+1"
    result = cosim.validate(net, schedule(**{"=1+1.p_kw": [10, 40]}), report="r.html", repair="r.csv")
    body = Path("r.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert not result.ok and "&lt;/script&gt;&lt;b&gt;x" in body and "<b>x" not in body and "http" not in body
    assert all(title in body for title in ("Voltage envelope", "Loading", "Bus beyond a limit"))
    assert Path("r.csv").read_text().startswith("time_s,'=1+1.p_kw") and cosim.validate(net, "r.csv").ok
