"""Real exports, each against its own documented facts or another reader."""

import struct
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import scipy.io

from adapters.files import FileError, Hints, read_table


@pytest.fixture
def recordings(shared_data):
    return shared_data / "recordings"


def assert_regular(table, first, periods, step):
    np.testing.assert_array_equal(table.times_ns, pd.date_range(first, periods=periods, freq=step).asi8)
    assert not len(table.holes)


def in_kw(table, position):
    return table.in_kilo(table.headers[position], table.unit_of(table.headers[position]))


def test_entsoe(recordings):
    (file,) = (recordings / "entsoe").glob("*.csv")
    table, plain = read_table(file), pd.read_csv(file).dropna(subset="Actual Total Load [MW] - Bulgaria (BG)")
    assert_regular(table, "2018-12-31T23:00Z", 8760, "1h")
    for position in (0, 1):
        np.testing.assert_array_equal(in_kw(table, position), 1000 * plain.iloc[:, position + 1])
    assert list(table.rows[np.isnan(in_kw(table, 0))]) == [7201]


@pytest.mark.parametrize(("pattern", "periods", "hours"), [("Prog*", 4559, 1), ("Real*", 366 * 96, 0.25)])
def test_smard(recordings, pattern, periods, hours):
    (file,) = (recordings / "smard").glob(pattern)
    table = read_table(file, Hints(timezone=ZoneInfo("Europe/Berlin")))
    plain = pd.read_csv(file, sep=";", decimal=",", thousands=".", na_values="-")
    assert_regular(table, "2023-12-31T23:00Z", periods, pd.Timedelta(hours=hours))
    for position in range(len(table.headers)):
        np.testing.assert_allclose(in_kw(table, position), 1000 * plain.iloc[:, position + 2] / hours)


@pytest.mark.parametrize(("name", "per_day"), [("DAY_AHEAD_wind.csv", 24), ("REAL_TIME_wind.csv", 288)])
def test_rts_gmlc(recordings, name, per_day):
    table, plain = read_table(recordings / "rts-gmlc" / name), pd.read_csv(recordings / "rts-gmlc" / name)
    assert_regular(table, "2020-01-01T00:00Z", 366 * per_day, pd.Timedelta(days=1) / per_day)
    assert table.headers == list(plain)[4:]
    np.testing.assert_allclose(table.values("122_WIND_1"), plain["122_WIND_1"])


def test_typhoon_capture_without_a_header(recordings):
    file = recordings / "ephcc" / "powerreal.dat"
    table, plain = read_table(file), np.loadtxt(file, delimiter=",", dtype=np.int64)
    np.testing.assert_array_equal(table.times_ns, plain[:, 0] * 10**6)
    np.testing.assert_array_equal(np.column_stack([table.values(header) for header in table.headers]), plain[:, 1:])


def test_opal_rt_matrix(recordings):
    file = recordings / "ephcc" / "B001.mat"
    table, plain = read_table(file), np.frombuffer(file.read_bytes()[-3 * 1800 * 8 :], "<f8").reshape(1800, 3)
    assert table.origin == "start" and list(table.times_ns) == [n * 10**9 for n in range(1, 1801)]
    np.testing.assert_array_equal(np.column_stack([table.values("1"), table.values("2")]), plain[:, 1:])


@pytest.mark.parametrize("name", ["sample_ascii.cfg", "sample_ascii.cff", "sample_iso8859-1.cfg", "sample_ascii.dat"])
def test_comtrade_ascii(recordings, name):
    folder = recordings / "comtrade-samples"
    table, raw = read_table(folder / name), np.loadtxt(folder / "sample_ascii.dat", delimiter=",")
    assert table.first_time.isoformat() == "2011-01-12T05:55:30.075011-05:30"
    np.testing.assert_allclose(table.lengths_s, 1 / 1200, atol=2e-9)
    np.testing.assert_allclose(table.values(table.find("IA")), 0.1138916015625 * raw[:, 2] + 0.05694580078125)
    np.testing.assert_array_equal(table.values("51N"), raw[:, 9])


def test_comtrade_binary(recordings):
    folder = recordings / "comtrade-samples"
    table = read_table(folder / "sample_bin.cfg")
    factor, offset = map(float, (folder / "sample_bin.cfg").read_text().splitlines()[2].split(",")[5:7])
    raw = [row[2] for row in struct.iter_unpack("<2I4hH", (folder / "sample_bin.dat").read_bytes())]
    assert table.first_time.isoformat() == "2017-01-07T15:35:41.958268+00:00"
    np.testing.assert_allclose(table.lengths_s, 1 / 15360, atol=2e-9)
    np.testing.assert_allclose(table.values(table.find("VA")), factor * np.array(raw) + offset)

    table = read_table(folder / "sample_float32.cff")
    data = (folder / "sample_float32.cff").read_bytes().partition(b"4214 ---\r\n")[2][:4214]
    assert_regular(table, "2021-02-17T17:37:12.422969Z", 301, "10ms")
    np.testing.assert_allclose(table.values(table.headers[0]), [row[2] for row in struct.iter_unpack("<2IfH", data)])


def test_villas_log_is_sorted_and_rid_of_repeats(recordings):
    table = read_table(recordings / "villas" / "input.dat")
    assert list(table.times_ns) == [1490500399776379108 + n * 10**8 for n in range(10)]
    np.testing.assert_allclose(table.values("4"), np.sin(np.arange(10) * np.pi / 5), atol=1e-6)


def test_villas_csv_whose_header_lacks_the_offset():
    Path("log.csv").write_text("# secs,nsecs,sequence,p[kW]\n1768435200,5,nan,0,1.5\n1768435201,5,0.1,1,2.5\n")
    table = read_table(Path("log.csv"))
    assert table.times_ns[0] == 1768435200 * 10**9 + 5 and list(table.values(table.find("p"))) == [1.5, 2.5]


def test_a_matrix_with_time_in_a_column_is_not_misread():
    scipy.io.savemat("log.mat", {"x": np.array([[0, 5, 1], [1, 5, 1], [2, 5, 1]])})
    with pytest.raises(FileError, match="transpose"):
        read_table(Path("log.mat"))
