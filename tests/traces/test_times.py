"""Units, zones and dates: what is plain is read, and nothing is guessed in silence."""

import pytest

from gate import InputError, Path
from tests.traces.support import MS, NOW


def stamps(result):
    return [message.ts for message in result.messages]


@pytest.mark.parametrize(
    "spelling",
    [
        "2023-11-14T22:13:20Z",
        "2023-11-14T23:13:20.000+0100",
        "2023-11-14 14:13:20-08",
        "20231114T221320Z",
        "Tue, 14 Nov 2023 22:13:20 GMT",
        "14/Nov/2023:23:13:20 +0100",
        "2023-11-14 23:13:20 +0100 CET",
        "2023-11-14T23:13:20+01:00[Europe/Paris]",
        "Tue Nov 14 2023 23:13:20 GMT+0100 (Central European Standard Time)",
        "Tue Nov 14 22:13:20 UTC 2023",
        "1 700 000 000",
        "1,700,000,000,000",
        "1700000000000000",
    ],
)
def test_spellings_that_need_no_notice(read, spelling):
    result = read(f'path,ts,arrival\na,"{spelling}",1700000001\n')
    assert (stamps(result), result.notices) == ([NOW], "")


@pytest.mark.parametrize(
    "spelling",
    [
        "2023-11-14 22:13:20",
        "2023/11/14 22:13:20,000",
        "14.11.2023 22:13:20",
        "14/11/2023 22:13:20",
        "11/14/2023 10:13:20 PM",
        "14-Nov-23 22:13:20",
        "November 14, 2023 at 10:13:20 p.m.",
        "Tue Nov 14 22:13:20 2023",
    ],
)
def test_a_time_with_no_zone_is_utc_with_a_notice(read, spelling):
    result = read(f'path,ts\na,"{spelling}"\n')
    assert stamps(result) == [NOW]
    assert "'ts' has times with no zone: they are read as UTC" in result.notices


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Date,Time,v\n2023-11-14,22:13:20.5,x\n", {}),
        ("Date;Time;v\n14.11.2023;22:13:20,5;x\n", {"ts": "Date"}),
        ("date time v\n2023-11-14 22:13:20.5 x\n", {}),
        ("time v\n2023-11-14 22:13:20.5 x\n", {}),
        ("2023-11-14 22:13:20.5 x\n", {"ts": "1"}),
    ],
)
def test_a_date_and_a_time_in_two_columns(read, text, columns):
    (message,) = read(text, columns=columns).messages
    assert (message.ts, list(message.data.values())) == (NOW + 500 * MS, ["x"])


def test_a_date_and_a_time_that_are_only_data_stay_apart(read):
    (message,) = read("ts,day,clock\n1700000000,2023-11-14,22:13:20\n").messages
    assert message.data == {"day": "2023-11-14", "clock": "22:13:20"}


def test_the_order_of_day_and_month_comes_from_the_column_or_the_user(read):
    text = "ts\n01/02/1970 00:00:00\n"
    day = 86_400_000 * MS
    assert stamps(read(text + "13/02/1970 00:00:00\n")) == [31 * day, 43 * day]
    assert stamps(read(text, time_unit="dmy")) == [31 * day]
    assert stamps(read(text, time_unit="mdy")) == [day]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,v\n0,x\n1500,x\n", {"time_unit": "ms"}),
        ("t_ms,v\n0,x\n1500,x\n", {}),
        ("Time [µs],v\n0,x\n1500000,x\n", {}),
        ("time,v\n(s),-\n0,x\n1.5,x\n", {}),
        ('{"timeMillis": 0}\n{"timeMillis": 1500}\n', {}),
        ('{"ts": 0}\n{"ts": 1500}\n', {"paths": [Path("log", time_unit="ms")]}),
        ("ts,v\n0,x\n1500,x\n", {"paths": [Path("log", time_unit="ms")]}),
    ],
)
def test_times_that_are_not_epoch_times_with_their_unit(read, text, options):
    assert stamps(read(text, **options)) == [0, 1500 * MS]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("t,v\n0.5,x\n", "line 2: '0.5' in 't' is not an epoch time: .* --time-unit"),
        ('{"ts": 5, "arrival": 6}', "line 1: 6 in 'arrival' is not an epoch time"),
        ("path,ts,arrival\na,5,1700000000\nb,6,1700000000\n", "'5' in 'ts' is not an epoch time"),
        ("ts,v\n45244.926,x\n", "a spreadsheet's day number"),
        ("ts,v\n1.70000E+12,x\n", "has lost its last digits"),
        ("ts,v\n01/02/2024 10:00:00,x\n", "could be day first or month first"),
        ('t_ms,v\n"1,500",x\n', "may have a decimal mark or a thousands mark"),
        ("t_ms;v\n500;x\n1.500;x\n", "line 3: '1.500' in 't_ms' may have a decimal mark"),
        ("ts,v\n2024-01-02 10:00:00 CST,x\n", "line 2: ts: .* names a zone with no offset"),
    ],
)
def test_an_ambiguity_is_an_error(read, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)


@pytest.mark.parametrize(
    ("text", "unit", "notice"),
    [
        ("ts,arrival\n5,1700000000\n", "ms", "'arrival' looks like epoch times, but not in the"),
        ("ts_ms,v\n1700000000,x\n", None, "'ts_ms' looks like epoch times, but not in the"),
        ("ts_ms,v\n5,x\n", "s", "names the unit ms, but is read in that of --time-unit"),
        ("ts,arrival\n5,1700000000\n", None, "'5' in 'ts' is not an epoch time"),
        ("ts,v\n2023-11-14 22:13,x\n", None, "has times with no seconds"),
    ],
)
def test_a_doubt_is_a_notice(read, text, unit, notice):
    assert notice in read(text, time_unit=unit).notices


def test_one_sensor_counting_since_boot_does_not_stop_the_file(read):
    result = read("path,ts,arrival\n" + "a,5,1700000000\n" * 3 + "b,1700000000,1700000000\n")
    assert stamps(result) == [5000 * MS] * 3 + [NOW]


@pytest.mark.parametrize("text", ["ts,v\n%s,x\n", '{"ts": %s}'])
def test_no_digit_is_lost(read, text):
    assert stamps(read(text % "1700000000.123456789")) == [NOW + 123_456_789]


@pytest.mark.parametrize(
    "spelling", ["20231114221320125", "20231114221320.125", '"20231114221320125000"']
)
def test_a_date_that_looks_like_a_number_is_a_date(read, spelling):
    for text in (f"ts,v\n{spelling},1\n", f'{{"ts": {spelling}}}\n'):
        result = read(text)
        assert stamps(result) == [NOW + 125 * MS]
        assert "is read as dates" in result.notices


def test_unless_a_unit_is_given(read):
    result = read("ts,v\n20231114221320,1\n", time_unit="ns")
    assert stamps(result) == [20231114221320]
    assert "looks like dates" in result.notices


def test_a_zone_by_name_alone_is_named_as_the_fault(read):
    with pytest.raises(InputError, match="names a zone with no offset"):
        read("ts,v\n2024-03-14 10:00:01.225 CET,1\n")


def test_times_in_whole_seconds_get_a_notice(read):
    rows = "".join(f"a,{1700000000 + n}.25,{1700000001 + n}\n" for n in range(10))
    assert read(f"path,ts,arrival\n{rows}").notices == (
        "log.txt: 'arrival' has only whole seconds, so ages are that rough"
    )
