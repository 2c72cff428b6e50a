from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adapters.files import FileError, Hints, read_table

START = datetime(2026, 1, 15, tzinfo=UTC)
BERLIN = Hints(timezone=ZoneInfo("Europe/Berlin"))


def read(content, hints=None):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(Path("data.csv"), hints)


def kilowatts(table, name=None):
    header = table.find(name)
    return list(table.in_kilo(header, table.unit_of(header)))


CLEAN = "time,load_kw\n2026-01-15T00:00:00Z,1234.5\n2026-01-15T12:00:00Z,-2\n2026-01-16T00:00:00Z,0.25\n"
FORMS = {
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": ("Prüfstand 3\n" + CLEAN).encode("cp1252"),
    "title, comments and empty rows": "Lab export,\nDate:,2026-01-15\n\n# a,b\n"
    + CLEAN.replace("5\n", "5\n,\n# c\n\n"),
    "commented header": "# " + CLEAN,
    "footer": CLEAN + "Total,1232.75\nSource: the lab\n",
    "German": "Zeit;LOAD_KW\n15.01.2026 00:00;1.234,5\n15.01.2026 12:00;-2\n15.01.2026 24:00:00;0,25\n",
    "Finnish": "Aika;load\n15.1.2026 0.00;1234,5\n15.1.2026 12.00;-2\n16.1.2026 0.00;0,25\n",
    "American": 'Time,Load (kW)\n1/15/2026 12:00 AM,"1,234.5"\n1/15/2026 12:00 PM,-2\n1/16/2026 12:00 AM,.25\n',
    "day-first slashes": "date,load\n15/01/26 00:00,1 234.5\n15/01/26 12:00,\u22122\n16/01/26,2.5e-1\n",
    "month names": "time,load\n15-Jan-2026 00:00,1234.5\n15 January 2026 12:00,-2\nJan 16 2026,0.25\n",
    "date and time apart": "Date,Time,load\n2026-01-15,00:00,1234.5\n2026-01-15,12:00,-2\n2026-01-16,0:00,0.25\n",
    "offsets": "time,load\n2026-01-15 01:00+01:00,1234.5\n2026-01-15T07:00-0500,-2\n20260116T000000Z,0.25\n",
    "zone in the header": "Time (CET),load\n2026-01-15 01:00,1234.5\n2026-01-15 13:00,-2\n2026-01-16 01:00,0.25\n",
    "newest first": "time,load\n2026-01-16,0.25\n2026-01-15 12:00,-2\n2026-01-15,1234.5\n",
    "epoch seconds": "time,load\n1768435200,1234.5\n1768478400,-2\n1768521600,0.25\n",
    "epoch milliseconds": "timestamp,load\n1768435200000,1234.5\n1768478400000,-2\n1768521600000,0.25\n",
    "seconds from the start": "time_s,load\n0,1234.5\n43200,-2\n86400,0.25\n",
    "times of day": "time,load\n00:00,1234.5\n12:00,-2\n24:00:00,0.25\n",
    "row of units": "time,load\nh,MW\n0,1.2345\n12,-0.002\n24,0.00025\n",
    "row without units": "time_s,load\n-,-\n0,1234.5\n43200,-2\n86400,0.25\n",
    "energy": "time_s,load [kWh]\n0,14814\n43200,-24\n86400,3\n",
    "ranges": "time,load\n15.01.2026 0:00 - 12:00,1234.5\n15.01.2026 12:00 - 00:00,-2\n16.01.2026 00:00 - 12:00,0.25\n",
    "pandas' index": ",time_s,load\n0,0,1234.5\n1,43200,-2\n2,86400,0.25\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_files_result(form):
    table = read(FORMS[form])
    assert list(table.seconds_from(START)) == [0, 43200, 86400] and list(table.lengths_s) == [43200] * 3
    assert kilowatts(table, "load") == pytest.approx([1234.5, -2, 0.25])


@pytest.mark.parametrize("name", ["data.xlsx", "data.parquet"])
def test_excel_and_parquet(name):
    frame = pd.DataFrame({"load_kw": [1234.5, -2, 0.25]}, pd.date_range("2026-01-15", periods=3, freq="12h"))
    frame.to_parquet(name) if name.endswith("parquet") else frame.to_excel(name, startrow=2, index_label="Time")
    table = read_table(Path(name))
    assert list(table.seconds_from(START)) == [0, 43200, 86400] and kilowatts(table) == [1234.5, -2, 0.25]


@pytest.mark.parametrize(
    ("text", "row", "words"),
    [
        ("time,p\n01/02/2026,1\n01/03/2026,1\n", 2, "day-first or month-first"),
        ("time_s;p\n0;5\n60;1.234\n", 3, "can be 1.234 or 1234"),
        ('time_s,p\n0,"1,234"\n', 2, "can be 1.234 or 1234"),
        ("time_s;p\n0;1,5\n60;2.5\n", 3, "decimal comma"),
        ("time_s,p\n0,1\n60,2,5\n", 3, "3 cells but the header has 2"),
        ("time_s,p\n0,1\n60,4 kW\n", 3, "not a number"),
        ("time_s,p\n0,1\n#REF!,300\n", 3, "not a number"),
        ("time,p\n2026-01-15 0h00,1\n", 2, "not a time"),
        ("time_s,p\n0,inf\n", 2, "infinite"),
        ("time,p\n0,1\n15,1\n", 2, "bare number"),
        ("time_s,p\n0,1\n120,1\n60,1\n", 4, "before that of row 3"),
        ("time,p\n2026-02-30,1\n", 2, "not a date"),
        ("time,p\n2026-02-01,1\n,2\n2026-02-03,1\n", 3, "time is missing"),
        ("time,p\n2026-10-25 02:00,1\n2026-10-25 02:00,1\n", 3, "timezone: Europe/Berlin"),
        ("time_s,p,p\n0,1,2\n", 1, "two columns"),
        ("time_s,p_kw [MW]\n0,1\n", 1, "two units"),
        ("a,b\nx,y\n", None, "no rows of data"),
        ("\n", None, "empty"),
    ],
)
def test_what_cannot_be_known_is_named_with_its_row(text, row, words):
    with pytest.raises(FileError, match=words) as raised:
        kilowatts(read(text))
    assert raised.value.row == row and str(raised.value).startswith("data.csv")


def test_a_hint_settles_what_is_ambiguous():
    table = read("time;p\n01/02/2026;1.234\n01/03/2026;5\n", Hints(dates="day-first", decimal="comma"))
    assert table.first_time == datetime(2026, 2, 1, tzinfo=UTC) and kilowatts(table) == [1234, 5]


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
@pytest.mark.parametrize("step", ["15min", "1h"])
def test_local_times_across_both_clock_changes(day, step):
    times = pd.date_range(day, periods=24, freq=step, tz="Europe/Berlin")
    table = read("time,p\n" + "".join(f"{time:%d.%m.%Y %H:%M},1\n" for time in times), BERLIN)
    assert list(table.times_ns) == [time.value for time in times]


def test_a_value_in_the_skipped_hour_is_refused():
    with pytest.raises(FileError, match="does not exist"):
        read("time,p\n2026-03-29 01:00,1\n2026-03-29 02:00,1\n", BERLIN)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ","), ("'", ".")]),
    st.sampled_from(",;\t"),
)
def test_numbers_are_read_right_or_called_ambiguous(counts, decimals, marks, delimiter):
    values = [count / 10**decimals for count in counts]
    cells = [f"{value:,.{decimals}f}".translate({ord(","): marks[0], ord("."): marks[1]}) for value in values]
    text = f"time_s{delimiter}p\n" + "".join(f'{row}{delimiter}"{cell}"\n' for row, cell in enumerate(cells))
    against_convention = decimals == 0 and (marks[0], delimiter) in ((".", ","), (",", ";"))
    try:
        assert kilowatts(read(text)) == pytest.approx(values) or against_convention
    except FileError as error:
        assert error.option[0] == "decimal"
        assert kilowatts(read(text, Hints(decimal="point" if marks[1] == "." else "comma"))) == pytest.approx(values)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([form for form in FORMS.values() if isinstance(form, str)]), st.data())
def test_a_damaged_file_gives_numbers_or_a_file_error(text, data):
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 30))
    try:
        table = read(text[:at] + data.draw(st.text('0129,;.:-/"\n #TZe[]', max_size=4)) + text[at + cut :])
        assert (np.diff(table.times_ns) > 0).all() and len(kilowatts(table, table.headers[0])) == len(table.rows)
    except FileError as error:
        assert str(error).startswith("data.csv")
