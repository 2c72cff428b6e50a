"""Report, comparison and export."""

import csv
import json
import re
from datetime import datetime
from pathlib import Path

import comtrade
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

import cosim
from adapters.files import read_table
from tests.support import browser, cli, cli_json

ODD = {name: {"type": "diesel", "bus": 4, "p_max_kw": 2, "p_min_kw": 1} for name in ("=1+1", "<b>x</b>")}
LOST = {"type": "dropped-link", "target": "genset", "at": "20min", "for": "5min"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    home, keys = tmp_path_factory.mktemp("runs"), {"duration": "1h", **{f"units.{name}": ODD[name] for name in ODD}}
    keys["start"] = "2026-01-15T10:00:00+01:00"
    changes = {
        "lost": {"faults.lost": LOST, "reserves": {}},
        "coarse": {"step": "2min", "scheduler.type": "merit-order"},
    }
    return [cosim.run(cosim.load_scenario("ieee14-trust", keys | changes[name]), out=home / name) for name in changes]


def test_csv_holds_every_value_and_no_formula(runs):
    assert cli("export", runs[0].path, "--out", "run.csv").exit_code == 0
    header = next(csv.reader(Path("run.csv").read_text().splitlines()))
    assert "'=1+1.p_kw" in header and not any(name[0] in "=+-@" for name in header)
    frame = pd.read_csv("run.csv", index_col="time", parse_dates=True, float_precision="round_trip")
    assert (frame.index == runs[0].signals.index).all() and frame["genset.p_kw"].isna().any()
    assert frame.to_numpy(object, na_value=None).tolist() == runs[0].signals.to_numpy(object, na_value=None).tolist()


def test_excel_keeps_names_as_text(runs):
    assert cli("export", runs[0].path, "--out", "run.xlsx").exit_code == 0
    book = openpyxl.load_workbook("run.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {"=1+1.p_kw", "<b>x</b>.p_kw"} <= {cell.value for cell in cells} and all(c.data_type != "f" for c in cells)
    frame = pd.read_excel("run.xlsx", index_col=0)
    assert frame.index[0] == datetime.fromisoformat(runs[0].info["scenario"]["start"]).replace(tzinfo=None)
    np.testing.assert_allclose(frame["genset.p_kw"], runs[0].signals["genset.p_kw"])


def test_mat_has_rt_labs_layout(runs):
    assert (
        cli(
            "export", runs[0].path, "--out", "run.mat", "--signal", "diesel_?.p_kw", "--signal", "grid.status"
        ).exit_code
        == 0
    )
    data = scipy.io.loadmat("run.mat", squeeze_me=True)
    assert list(data["names"]) == ["time_s", "diesel_1.p_kw", "diesel_2.p_kw", "diesel_3.p_kw", "grid.status"]
    assert list(data["labels"][data["signals"][4].astype(int) - 1]) == list(runs[0].signals["grid.status"])
    np.testing.assert_array_equal(read_table(Path("run.mat")).values("1"), runs[0].signals["diesel_1.p_kw"])


def test_comtrade_is_read_by_another_program(runs):
    assert cli("export", runs[0].path, "--out", "run.cfg").exit_code == 0
    record, signals = comtrade.load("run.cfg", use_double_precision=True), runs[0].signals
    assert list(record.time) == pytest.approx(np.arange(len(signals)) * runs[0].summary["step_s"])
    for name, values in zip(record.analog_channel_ids, record.analog, strict=True):
        np.testing.assert_allclose(values, signals[name], atol=1e-9 * np.nan_to_num(signals[name].abs().max()) + 1e-12)
    good = record.status[record.status_channel_ids.index("genset.p_kw.quality.good")]
    assert list(good) == list(signals["genset.p_kw.quality"] == "good") and 0 in good
    assert read_table(Path("run.cfg")).first_time == signals.index[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(("--out", "run.txt"), "use .csv"), (("--signal", "diesel_1.pkw"), "did you mean 'diesel_1.p_kw'")],
)
def test_export_names_a_mistake(runs, arguments, words):
    result = cli("export", runs[0].path, *arguments)
    assert result.exit_code == 2 and words in result.stderr


def test_a_comparison_aligns_other_steps_and_its_page_keeps_names_as_text(runs):
    status, answer = cli_json("compare", *(run.path for run in runs))
    assert status == 0 and answer["settings"]["scheduler.type"] == ["trucaos", "merit-order"]
    assert answer["runs"]["lost"]["cost"] == pytest.approx(sum(u["cost"] for u in runs[0].summary["units"].values()))
    gaps_kw = (runs[0].signals["diesel_1.p_kw"] - runs[1].signals["diesel_1.p_kw"]).dropna()
    expected = {"rms": np.sqrt((gaps_kw**2).mean()), "max": gaps_kw.abs().max()}
    assert answer["differences"]["coarse"]["diesel_1.p_kw"] == pytest.approx(expected) and expected["max"] > 0
    assert cli("compare", runs[0].path).exit_code == 2
    with browser() as page:
        for file in (Path("comparison.html").absolute(), runs[0].path / "report.html"):
            page.get(file.as_uri())
            assert "<b>x</b>" in page.find_element("tag name", "body").text
            assert "x" not in [each.text for each in page.find_elements("css selector", "b, tspan")]
            charts = page.find_elements("class name", "js-plotly-plot")
            assert len(charts) > 5 and all("(" in each.find_element("class name", "xtitle").text for each in charts)
        sections = [each.text.partition(":")[0] for each in page.find_elements("tag name", "h2")]
        assert [each for each in sections if each != "Trust"] == [
            "Schedule against delivery", "Grid limits", "Cost", "Reserves", "Scheduler", "Events",
        ]  # fmt: skip


def test_the_report_of_86400_noisy_steps_is_small_and_keeps_the_extremes():
    """Synthetic rows for a dozen units with stores, which is the most that is drawn."""
    keys = {"duration": "2min", "fleets.chp.count": 12, "scheduler.samples": 20, "scheduler.horizon": 2}
    run = cosim.run(cosim.load_scenario("chp-coalitions", keys), speed=6000, out="run")
    frame = pd.read_parquet("run/signals.parquet").iloc[np.zeros(86_400, int)].reset_index(drop=True)
    numbers = frame.select_dtypes("number").columns
    frame[numbers] = np.random.default_rng(0).random((86_400, len(numbers)), np.float32)
    frame["time"] += pd.to_timedelta(frame.index, "s")
    frame.loc[54_321, "chp_7.p_kw"], frame.loc[12_345, "grid.vm_min_pu"] = 777.0, -0.555
    frame.to_parquet("run/signals.parquet", row_group_size=5000)
    assert cli("report", run.path).exit_code == 0
    page = Path("run/report.html").read_text(encoding="utf-8")
    charts = [json.loads(each) for each in re.findall(r"newPlot\('chart\d+', (.*)\)</script>", page)]
    values = {value for chart in charts for trace in chart["data"] for value in trace["y"]}
    assert len(page.encode()) < 10e6 and {777, -0.555} <= values and len(charts) > 24


def test_comtrade_does_not_overwrite_a_strangers_data_file(runs):
    Path("capture.dat").write_text("precious")
    assert cli("export", runs[0].path, "--out", "capture.cfg").exit_code == 2
    assert Path("capture.dat").read_text() == "precious"
