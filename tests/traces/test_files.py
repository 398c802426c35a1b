"""Several files, standard input, order and memory."""

import gzip
import io
import random
import sys
import tracemalloc

import pytest

from gate import InputError
from gate._traces import Trace
from tests.traces.support import MS, NOW


def save(file, *milliseconds):
    file.parent.mkdir(exist_ok=True)
    text = "ts,n\n" + "".join(f"{NOW // MS + ms},{n}\n" for n, ms in enumerate(milliseconds))
    file.write_bytes(gzip.compress(text.encode()) if file.suffix == ".gz" else text.encode())
    return file


def order(trace):
    return [(m.path, (arrival - NOW) // MS, int(m.data["n"])) for arrival, m in trace]


def test_files_merge_by_arrival_and_ties_keep_their_order(tmp_path):
    files = [save(tmp_path / "z.csv.gz", 3, 1, 1), save(tmp_path / "a.csv", 1, 2)]
    with Trace(files) as trace:
        expected = [("z", 1, 1), ("z", 1, 2), ("a", 1, 0), ("a", 2, 1), ("z", 3, 0)]
        assert order(trace) == order(trace) == expected
    assert (trace.paths, trace.count) == (["a", "z"], 5)
    assert (trace.first_arrival, trace.last_arrival) == (NOW + MS, NOW + 3 * MS)


def test_shuffled_rows_come_out_in_arrival_order(tmp_path):
    times = random.Random(1).choices(range(500), k=2000)
    with Trace(save(tmp_path / "a.csv", *times)) as trace:
        assert order(trace) == sorted(("a", ms, n) for n, ms in enumerate(times))


def test_files_of_one_name_take_their_folders(tmp_path):
    with Trace([save(tmp_path / f"cam{n}/data.csv", n) for n in range(2)]) as trace:
        assert trace.paths == ["cam0", "cam1"]


def test_an_empty_file_among_others_is_a_notice(tmp_path):
    with Trace([save(tmp_path / "a.csv"), save(tmp_path / "b.csv", 1)]) as trace:
        assert trace.count == 1
        assert trace.notices[0].endswith("a.csv: there are no messages")


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz"])
def test_standard_input(tmp_path, monkeypatch, name):
    piped = io.BytesIO(save(tmp_path / name, 2, 1).read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
    with Trace("-") as trace:
        assert order(trace) == [("stdin", 1, 1), ("stdin", 2, 0)]
    assert not piped.closed


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["."], "is a folder: name the files in it"),
        (["-", "-"], "standard input at most once"),
        ([], "name at least one"),
    ],
)
def test_files_that_cannot_be_opened(tmp_path, monkeypatch, files, complaint):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=complaint):
        Trace(files)


def test_the_heap_does_not_grow_with_the_trace(tmp_path):
    def peak(rows):
        file = save(tmp_path / "a.csv", *range(rows))
        tracemalloc.start()
        try:
            with Trace(file) as trace:
                assert sum(1 for _ in trace) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(6_000) < 1.2 * peak(1_000)


def test_rotated_files_are_one_path_and_numbered_ones_are_not(tmp_path):
    names = "north.log", "north.log.1", "north.log.2.gz", "cam.1.csv", "cam.2.csv"
    with Trace([save(tmp_path / name, 1) for name in names]) as trace:
        assert trace.paths == ["cam.1", "cam.2", "north"]


def test_what_mosquitto_sub_prints_is_read(read):
    payload = '{"ts": 1700000000.125, "v": 0}'
    result = read(f"farm/north {payload}\nfarm/status online\nfarm/south {payload}\n")
    assert [(m.path, m.ts, m.data) for m in result.messages] == [
        (path, NOW + 125 * MS, {"v": 0}) for path in ("farm/north", "farm/south")
    ]
    assert [fault[:16] for fault in result.faults] == ["log.txt, line 2:"]


def test_with_no_header_the_column_of_names_is_suggested(read):
    with pytest.raises(InputError, match="--map ts=2 --map path=1 --map arrival=3"):
        read("north,1700000000.1,1700000000.2\nsouth,1700000000.1,1700000000.2\n" * 3)
