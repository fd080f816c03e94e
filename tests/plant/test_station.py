"""The station and its rack, as an operator uses them."""

import contextlib
import csv
import io
import json
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating import plant

STORED = Path(__file__).parent / "stored"
LINE = STORED / "line.toml"  # three slots a side; a pair fits from 0.008 to 0.012


@pytest.fixture
def typed(cli, monkeypatch):
    def run(*lines, flags=("--json", "-p", "oldest-fit")):
        monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(lines)))
        printed = cli("station", LINE, "--rack", "rack.db", *flags).splitlines()
        return list(map(json.loads, printed)) if "--json" in flags else printed

    return run


def dump():
    with contextlib.closing(sqlite3.connect("rack.db")) as db:
        return list(db.iterdump())


def test_slots_are_filled_freed_and_made_room_in(typed):
    bores = ["left B1 20.011", "L;B2;20,024", "bore,B3,20.012", "LEFT\tB4\t20.013 mm"]
    answers = typed(*bores, "left B5 20.025", "", "right P1 20.002", "left B6 20.010")
    assert [(one["mate"], one["slot"], one["scrap"]) for one in answers] == [
        (None, 1, []),
        (None, 2, []),
        (None, 3, []),
        (None, 2, ["B2"]),
        (None, None, ["B5"]),
        ("B1", 1, []),
        (None, 1, []),
    ]
    assert answers[3]["scrap_from"][0]["slot"] == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("left b1 20.010", "entered before, and it waits in left slot 1"),
        ("left B2 20.9", "far from those"),
        ("left B2 9.9E+37", "far from those"),
        ("left B2 nan", "no number"),
        ("left B2 20.01O", "unit is not known"),
        ("left B2", "not understood"),
        ("left B2 20.01 20.01", "not understood"),
        ("lift B2 20.01", "no side"),
        ("left B\x1b[2J 20.01", "printable"),
        ("remove P1", "never entered"),
        ("undo B7", "it was B1"),
        ("right B1 20.001", "for the other side, and it waits in left slot 1"),
        ("left 20.012", "No serial number came first"),
        ("again B7", "never entered"),
        ("remove", "Name the part"),
        ("export rack.db", "rack.db exists; choose another name."),
        (f"export {'n' * 300}.csv", "Cannot write"),
        ("export a\0b", "Cannot write"),
        ("left " * 1000, "more than 1,000 characters"),
    ],
    ids=lambda text: text[:20].replace("\0", ""),
)
def test_a_slip_gets_a_message_and_changes_nothing(typed, line, message):
    typed("left B1 20.011")
    before = dump()
    refusal, rack = typed(line, "rack")
    assert message in refusal["error"]
    assert (dump(), len(rack["rack"])) == (before, 1)


def test_undo_goes_back_through_every_step():
    random, racks = np.random.default_rng(0), []
    with plant.Station(LINE, "rack.db") as station:
        for k in range(40):
            racks.append(station.rack())
            if k % 7 == 6 and racks[-1]:
                station.remove(racks[-1][0].serial)
            elif k % 7 == 3 and racks[-1]:
                station.regauge(racks[-1][-1].serial, 20.005)
            else:
                side = random.integers(2)
                station.arrive("lr"[side], k, random.normal(20.011 - 0.011 * side, 0.003))
        for rack in reversed(racks):
            station.undo()
            assert station.rack() == rack
        with pytest.raises(tm.InputError, match="nothing to undo"):
            station.undo()
        assert station.arrive("left", 0, 20.011).slot == 1  # its serial is free again


def test_words_for_an_operator_and_the_history(typed, cli):
    lines = ["left =B1 20.011", "left B2 20.02", "right P1 20.001", "undo", "remove b2", "rack"]
    assert typed(*lines, "right P1 20.0", "quit", "rack", flags=()) == [
        "=B1: put in left slot 1.",
        "B2: put in left slot 2.",
        "P1: mate with =B1 from left slot 1.",
        "Undid P1: put =B1 back in left slot 1.",
        "Removed B2: left slot 2 is free.",
        "left slot 1: =B1  20.011",
        "P1: mate with =B1 from left slot 1.",
    ]
    cli("station", LINE, "--rack", "rack.db", "--export", "history.csv")
    rows = csv.DictReader(Path("history.csv").read_text("utf-8-sig").splitlines())
    columns = "serial", "diameter", "fate", "mate", "clearance"
    assert [tuple(map(row.get, columns)) for row in rows] == [
        ("'=B1", "20.011", "mated", "P1", "0.011"),
        ("B2", "20.02", "removed", "", ""),
        ("P1", "20.001", "undone", "", ""),
        ("P1", "20.0", "mated", "'=B1", "0.011"),
    ]


def test_two_stations_never_give_out_one_part_or_one_slot_twice():
    answers = []

    def work(side, mean):
        with plant.Station(LINE, "rack.db") as station:
            for k, reading in enumerate(np.random.default_rng(0).normal(mean, 0.003, 40)):
                answers.append(station.arrive(side[0], f"{side}{k}", reading))

    sides = [("la", 20.011), ("lb", 20.012), ("ra", 20.0), ("rb", 20.001)]
    threads = [threading.Thread(target=work, args=side) for side in sides]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    gone = [
        name
        for one in answers
        for name in (*one.scrap, *([one.serial, one.mate] if one.mate else []))
    ]
    with plant.Station(LINE, "rack.db") as first:
        waiting = [place.serial for place in first.rack()]
        assert sorted(gone + waiting) == sorted(one.serial for one in answers)
        assert len(answers) == 160


def test_another_stations_step_is_undone_only_by_name():
    with plant.Station(LINE, "rack.db") as ours, plant.Station(LINE, "rack.db") as theirs:
        theirs.arrive("left", "theirs", 20.011)
        ours.arrive("left", "ours", 20.011)
        assert ours.undo()[0].serial == "ours"
        with plant.Station(LINE, "rack.db", side="right") as restarted:
            for station in (ours, restarted):
                with pytest.raises(tm.InputError, match="another station's"):
                    station.undo()
        assert ours.undo("theirs")[0].serial == "theirs"


def test_a_station_that_is_killed_again_and_again_keeps_every_answer_that_it_showed(typed):
    random = np.random.default_rng(0)
    readings = random.normal([20.011, 20.0], 0.003, (150, 2)).ravel()
    lines = [f"{'lr'[k % 2]} S{k} {reading:.4f}" for k, reading in enumerate(readings)]
    unbroken, done = typed(*lines, flags=["--json"]), 0
    Path("rack.db").unlink()
    command = [sys.executable, "-m", "type_mating", "station", LINE, "--rack", "rack.db", "--json"]
    for pause in random.uniform(0, 0.01, 3):
        with subprocess.Popen(command, stdin=-1, stdout=-1, stderr=-3, text=True) as process:
            print(*lines[done : done + 60], sep="\n", file=process.stdin, flush=True)
            shown = [process.stdout.readline() for _ in range(10)]
            time.sleep(pause)
            process.kill()
            shown += process.stdout.readlines()
        assert list(map(json.loads, shown)) == unbroken[done : done + len(shown)]
        done += len(shown)
        last, unseen = typed(*lines[done - 1 : done + 1], flags=["--json"])
        assert "entered before" in last["error"]
        assert unseen == unbroken[done] or "entered before" in unseen["error"]
        done += 1
    assert typed(*lines[done:], flags=["--json"]) == unbroken[done:]


def test_an_answer_that_was_missed_can_be_had_again(typed):
    bores = ["left B1 20.011", "left B2 20.024", "left B3 20.012", "left B4 20.013"]
    assert typed(*bores, bores[-1])[-1]["error"] == (
        "B4 was entered before, and it waits in left slot 2; B2, in left slot 2, was scrapped."
    )


def test_a_commit_waits_for_the_disk_and_after_a_pause_the_file_alone_is_whole(monkeypatch):
    monkeypatch.setattr("type_mating.plant.station.rack._PAUSE", 0)
    with plant.Station(LINE, "rack.db") as station:
        asked = [f"PRAGMA {name}" for name in ("journal_mode", "synchronous")]
        assert [station.file._one(query) for query in asked] == ["wal", 3]
        station.arrive("left", "B1", 20.011)
        for _ in range(1000):
            time.sleep(0.01 * bool(Path("rack.db-wal").stat().st_size))
        with plant.Station(LINE, shutil.copy("rack.db", "copy.db")) as copy:
            assert copy.rack() == station.rack() != ()
        Path("rack.db").unlink()
        with pytest.raises(tm.InputError, match="moved or deleted"):
            station.arrive("left", "B2", 20.011)


def test_parts_are_gauged_again_and_counted_once(typed):
    answers = typed(
        *("left B1 20.011", "left B2 20.012", "remove B1", "left B1 20.0119"),
        *("again B2", "20.0125", "left B3 20.013", "left B4 20.025", "again B4 20.0105"),
        *("right P1 20.0029", "again P1 20.0", "summary", "new shift", "right P2 20.0", "summary"),
    )
    assert [answers[k]["slot"] for k in (3, 5, 7)] == [1, 2, None]
    assert answers[4] == {"waiting": "diameter", "serial": "B2"}
    assert (answers[8]["scrap"], answers[9]["mate"]) == (["B3"], "B1")
    assert "cannot be gauged again: it was mated with B1" in answers[10]["error"]
    counts = "left", "right", "pairs", "scrapped", "removed", "waiting", "yield"
    shifts = [[answers[k]["summary"][key] for key in counts] for k in (11, 12, 14)]
    assert shifts == [[4, 1, 1, 1, 0, 2, 2 / 3]] * 2 + [[0, 1, 1, 0, 0, 1, 1.0]]


def test_sides_that_are_numbered_separately(typed):
    lines = "left 7 20.02", "right 7 20.0", "remove 7", "remove right 7"
    *_, unclear, removed = typed(*lines, flags=["--json", "--same-serials"])
    assert ("say which" in unclear["error"], removed["removed"]["side"]) == (True, "right")


def test_a_rack_of_format_1_opens_whole():
    """Never regenerate it."""
    with plant.Station(LINE, shutil.copy(STORED / "rack.db", "rack.db")) as station:
        assert [(place.serial, place.slot) for place in station.rack()] == [("P2", 1)]
        then = "2026-12-29T02:08:54+00:00"
        assert station.history_csv().replace(then, "T").splitlines()[1:] == [
            "T,left,B1,20.011,1,mated,T,P1,fitted,0.01,",
            "T,left,B2,20.02,2,removed,T,,fitted,,",
            "T,right,P1,20.001,,mated,T,B1,fitted,0.01,",
            "T,right,P2,19.994,1,waiting,,,fitted,,",
            "T,right,P3,20.0,2,undone,T,,fitted,,",
        ]
        assert station.summary() == plant.Summary(then, 2, 2, 1, 0, 1, 1)
        assert station.undo() == (None, (plant.Slot("left", 2, "B2", (20.02,)),))
        assert station.arrive("left", "B9", 20.004).mate == "P2"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 3", "upgrade"),
        ("PRAGMA application_id = 7", "another program's"),
        ("UPDATE measurements SET name = 'length'", "a rack of its own"),
        ("UPDATE parts SET readings = '[30.0]'", "P2, which waits in right slot 1"),
        ("UPDATE parts SET readings = '[19.991]' WHERE serial = 'B1'", "the other way round"),
    ],
)
def test_another_rack_is_refused_and_left_alone(cli, change, message):
    with contextlib.closing(sqlite3.connect(shutil.copy(STORED / "rack.db", "rack.db"))) as db:
        db.executescript(change)
    before = Path("rack.db").read_bytes()
    assert message in cli("station", LINE, "--rack", "rack.db", code=2)
    assert Path("rack.db").read_bytes() == before


def test_files_that_are_no_rack_and_rules_that_are_none(cli):
    Path("notes.txt").write_text("serial,diameter\n" * 50)
    Path("empty.db").touch()
    for rack, message in [
        ("notes.txt", "not a database"),
        ("empty.db", "is an empty file"),
        (".", "Cannot open"),
        ("nowhere/rack.db", "no folder"),
    ]:
        assert message in cli("station", LINE, "--rack", rack, code=2)
    assert "rule on readings" in cli("station", LINE, "--rack", "rack.db", "-p", "h2", code=2)
    assert "no left and right" in cli("station", "kits-2", "--rack", "rack.db", code=2)
    assert sorted(path.name for path in Path().iterdir()) == ["empty.db", "notes.txt"]
