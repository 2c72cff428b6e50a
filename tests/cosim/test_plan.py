import numpy as np
import pandas as pd
import pytest

import cosim
import scenarios
from tests.support import cli, cli_json, genset_scenario, write


@pytest.mark.parametrize("name", [n for n in scenarios.bundled() if n not in ("chp-coalitions", "european-lv-market")])
def test_a_bundled_scenarios_plan_passes_validate(name):
    """The two that are left out have this test beside their schedulers'."""
    assert cli("plan", name, "--out", "plan.csv").exit_code == 0
    status, result = cli_json("validate", name, "plan.csv")
    assert (status, result["steps"], result["violations"]) == (0, len(pd.read_csv("plan.csv")), []) and result[
        "steps"
    ] >= 48


def test_the_plan_is_what_a_run_of_the_models_asks_for():
    planned = cosim.plan("ieee14-diesel").schedule
    signals = cosim.run("ieee14-diesel").signals.loc[planned.index]
    np.testing.assert_allclose(planned, signals[[f"diesel_{n}.p_set_kw" for n in (1, 2, 3)]], atol=1e-5)
    np.testing.assert_allclose(planned.sum(axis=1), signals["scheduler.demand_kw"], atol=1e-5)


def test_demand_that_cannot_be_met_is_exit_status_1_with_the_shortfall():
    status, result = cli_json(
        "plan", "ieee14-diesel", "--out", "p.csv", "--duration", "1h", "--set", "series.demand={value: 30}"
    )
    assert status == 1 and [each["shortfall_kw"] for each in result["shortfalls"]] == pytest.approx([8.625] * 4)
    assert len(pd.read_csv("p.csv")) == 4


def test_a_fixed_schedule_is_planned_as_it_is_and_never_overwritten():
    scenario = genset_scenario("modbus://127.0.0.1:5020", [(0, 1), (1, 2), (5, 3)])
    assert list(cosim.plan(scenario).schedule["diesel.p_kw"]) == [1, 2]
    assert cli("plan", scenario, "--out", "plan.csv").exit_code == 2


def test_a_day_of_entsoe_data_drives_ieee14_diesel(shared_data):
    (file,) = (shared_data / "recordings" / "entsoe").glob("*.csv")
    series = {
        name: {"file": str(file), "column": f"{column} [MW] - Bulgaria (BG)", "scale": 3e-6}
        for name, column in (("demand", "Actual Total Load"), ("forecast", "Day-ahead Total Load Forecast"))
    }
    overrides = {"series": series, "scheduler.forecast": "forecast", "start": "2019-03-31T00:00+01:00"}
    run = cosim.run(cosim.load_scenario("ieee14-diesel", overrides))
    hours, published = run.signals.iloc[30::60], pd.read_csv(file).iloc[2136:2161].dropna()
    np.testing.assert_allclose(hours["scheduler.demand_kw"], 3e-3 * published.iloc[:, 2])
    np.testing.assert_allclose(
        hours.filter(regex=r"diesel_.\.p_kw").sum(axis=1), 3e-3 * published.iloc[:, 1], atol=1e-3
    )
    assert run.ok
    with pytest.raises(cosim.InputError, match=r"row 7201: .* has no value"):
        cosim.load_scenario("ieee14-diesel", overrides | {"start": "2019-10-27T00:00+02:00"})


@pytest.mark.parametrize(
    ("rows", "keys", "expected"),
    [
        ("0,1\n120,5\n240,5\n", {}, [1, 1, 5, 5]),
        ("0,1\n120,5\n240,5\n", {"interpolation": "linear", "scale": 2}, [2, 6, 10, 10]),
        ("0,1\n60,\n120,5\n240,5\n", {"gaps": "bridge", "interpolation": "linear"}, [1, 3, 5, 5]),
        ("7,1\n127,5\n", {"start": "first", "unit": "W"}, [0.001, 0.001, 0.005, 0.005]),
        ("0,1\n240,1\n300,\n", {}, [1, 1, 1, 1]),
        ("0,1\n60,\n120,5\n240,5\n", {}, "row 3: 'load' has no value"),
        ("".join(f"{t},1\n" for t in range(0, 250, 10) if t != 50), {}, "row 6: rows are missing"),
        ("7,1\n127,5\n", {}, "begins at 7 s"),
    ],
)
def test_series_options_and_gaps(rows, keys, expected):
    overrides = {"duration": "4min", "series.demand": {"file": str(write("s.csv", f"time_s,load\n{rows}")), **keys}}
    if isinstance(expected, str):
        with pytest.raises(cosim.InputError, match=expected):
            cosim.load_scenario("ieee14-diesel", overrides)
    else:
        assert list(cosim.run(cosim.load_scenario("ieee14-diesel", overrides)).signals["series.demand"]) == expected
