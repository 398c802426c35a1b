"""What a driver can ask of the gate besides offering messages."""

from dataclasses import replace

import pytest

from gate import Gate, InputError, Limits, Message, Path, Settings
from tests.core.worlds import MS, START

HOUR = 3_600_000 * MS
SETTINGS = Settings(paths=[Path("a"), Path("b")], horizon=100 * MS)


def holding_one(settings=SETTINGS):
    gate = Gate(settings)
    assert gate.offer(Message(path="a", ts=START, size=10), START + MS) == []
    return gate


def test_it_names_its_next_deadline_and_keeps_it_to_the_nanosecond():
    gate = holding_one()
    assert (gate.due_at, gate.held, gate.held_bytes) == (START + 100 * MS, 1, 10)
    assert gate.advance(gate.due_at - 1) == []
    (bundle,) = gate.advance(START + HOUR)
    assert (bundle.released_at, bundle.missing) == (START + 100 * MS, ["b"])


def test_a_flush_releases_at_once():
    gate = holding_one()
    assert [bundle.released_at for bundle in gate.flush(START + 2 * MS)] == [START + 2 * MS]
    assert gate.held == 0


def test_a_new_plan_applies_to_what_is_held():
    gate = holding_one()
    plan = replace(SETTINGS, horizon=50 * MS, paths=[Path("a", budget=0.25), Path("b")])
    assert gate.reconfigure(plan, START + 2 * MS) == []
    (bundle,) = gate.drain()
    assert (bundle.released_at, bundle.reliability) == (START + 50 * MS, {"a": 0.75})


def test_a_plan_whose_deadline_has_passed_releases_now_and_not_in_the_past():
    (bundle,) = holding_one().reconfigure(replace(SETTINGS, horizon=5 * MS), START + 20 * MS)
    assert bundle.released_at == START + 20 * MS


def test_any_other_change_of_settings_flushes_first():
    gate = holding_one()
    (bundle,) = gate.reconfigure(replace(SETTINGS, paths=[Path("c")]), START + 2 * MS)
    assert bundle.missing == ["b"]
    assert gate.offer(Message(path="c", ts=START), START + 3 * MS)[0].complete


def test_a_clock_stepped_back_loses_nothing_and_leaves_nothing_waiting():
    gate = holding_one()
    (bundle,) = gate.offer(Message(path="a", ts=START - HOUR), START - HOUR)
    assert bundle.messages[0].ts == START
    assert gate.due_at == START - HOUR + 100 * MS


def test_idle_cells_are_forgotten():
    gate = holding_one()
    gate.advance(START + HOUR // 2)
    assert gate.cells == 1
    gate.advance(START + 2 * HOUR)
    assert gate.cells == 0


def test_a_quiet_cell_gives_way_at_the_limit_and_a_busy_one_does_not():
    gate = holding_one(replace(SETTINGS, limits=Limits(cells=1)))
    (drop,) = gate.offer(Message(path="a", cell="new", ts=START), START + 2 * MS)
    assert drop.reason == "overflow"
    later = START + 5000 * MS
    gate.advance(later)
    assert gate.offer(Message(path="a", cell="new", ts=later), later) == []
    assert (gate.cells, gate.held) == (1, 1)


def test_a_repeat_after_a_restart_has_the_same_id_and_another_cell_has_not():
    def id_in(cell, arrival):
        gate = Gate(SETTINGS)
        gate.offer(Message(path="a", cell=cell, ts=START, data={"x": 1}), arrival)
        return gate.drain()[0].id

    assert id_in("north", START) == id_in("north", START + MS) != id_in("south", START)


def test_seconds_in_place_of_nanoseconds_are_refused():
    with pytest.raises(TypeError):
        holding_one().advance(START / 1e9)


def test_so_is_a_float_among_integer_times():
    gate = holding_one()
    with pytest.raises(TypeError):
        gate.offer(Message(path="b", ts=START), float(START + 2 * MS))
    assert [len(bundle.messages) for bundle in gate.drain()] == [1]


@pytest.mark.parametrize(
    "field",
    [
        {"ts": 1.7e18},
        {"ts": "1"},
        {"origin": 1.7e18},
        {"path": 1},
        {"cell": None},
        {"node": 1},
        {"event": [1]},
        {"vc": [1, 0]},
        {"vc": {"a": "1"}},
        {"vc": {1: 1}},
        {"hlc": (1.0, 2)},
        {"hlc": 1},
    ],
    ids=str,
)
def test_a_message_with_a_field_of_the_wrong_kind_cannot_be_made(field):
    with pytest.raises(InputError, match=f"a message's .*{next(iter(field))}"):
        Message(**{"path": "a", "ts": START} | field)


@pytest.mark.parametrize("field", [{"lag": (0, 0.5)}, {"lag": 5}, {"offset": -0.01}], ids=str)
def test_nor_can_such_a_path(field):
    with pytest.raises(InputError, match="integer nanoseconds"):
        Path("a", **field)


def test_the_drop_of_an_unknown_path_names_the_known_ones():
    [drop] = Gate(SETTINGS).offer(Message(path="A", ts=START), START)
    assert drop.detail == "the site has no such path, only a, b"


def test_a_horizon_that_most_of_a_lag_overruns_gets_a_warning():
    assert replace(SETTINGS, paths=[Path("a", lag=(0, 200 * MS))]).warnings() == []
    [warning] = replace(SETTINGS, paths=[Path("a", lag=(0, 201 * MS))]).warnings()
    assert "below the middle of the lag of 'a'" in warning


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"horizon": 0.3}, "horizon takes integer nanoseconds"),
        ({"horizon": 0}, "horizon must be above zero"),
        ({"window": -1}, "window must not be negative"),
        ({"release": "soon"}, "release must be complete or deadline"),
        ({"paths": ["a"]}, "paths takes Path"),
        ({"paths": []}, "at least one path"),
        ({"paths": [Path("a"), Path("a")]}, "2 paths are named 'a'"),
        ({"paths": [Path("a", required=False)]}, "require one, or set a quorum"),
        ({"paths": [Path("a", many=True)]}, "needs another path as the anchor"),
        ({"quorum": 3}, "quorum must be from 1 to 2"),
        ({"anchor": "c"}, "anchor 'c' is not one of the paths: a, b"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(change, complaint):
    with pytest.raises(InputError, match=complaint):
        replace(SETTINGS, **change)


def test_a_window_above_half_the_horizon_gets_a_warning():
    assert replace(SETTINGS, window=50 * MS).warnings() == []
    assert "above half the horizon" in replace(SETTINGS, window=51 * MS).warnings()[0]
