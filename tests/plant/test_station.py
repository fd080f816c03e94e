"""The station, as an operator and a gauge use it."""

import contextlib
import csv
import io
import json
import shutil
import sqlite3
import subprocess
import sys
import threading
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
        ("left B2 nan", "no reading"),
        ("left B2 20.01O", "no reading"),
        ("left B2", "not understood"),
        ("left B2 20.01 20.01", "not understood"),
        ("lift B2 20.01", "no side"),
        ("left B\x1b[2J 20.01", "printable"),
        ("remove P1", "never entered"),
        ("undo B7", "it was B1"),
        ("export rack.db", "exists"),
    ],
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
    assert [(row["serial"], row["diameter"], row["fate"], row["mate"]) for row in rows] == [
        ("'=B1", "20.011", "mated", "P1"),
        ("B2", "20.02", "removed", ""),
        ("P1", "20.001", "undone", ""),
        ("P1", "20.0", "mated", "'=B1"),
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
    with plant.Station(LINE, "rack.db") as first, plant.Station(LINE, "rack.db") as second:
        waiting = [place.serial for place in first.rack()]
        assert sorted(gone + waiting) == sorted(one.serial for one in answers)
        assert len(answers) == 160
        first.arrive("left", "mine", 20.011)
        second.arrive("left", "theirs", 20.011)
        with pytest.raises(tm.InputError, match="another station's"):
            first.undo()
        assert first.undo("theirs")[0].serial == "theirs"


def test_a_killed_station_resumes_with_every_answer_that_it_showed(typed):
    readings = np.random.default_rng(0).normal([20.011, 20.0], 0.003, (40, 2)).ravel()
    lines = [f"{'lr'[k % 2]} S{k} {reading:.4f}" for k, reading in enumerate(readings)]
    unbroken = typed(*lines, flags=["--json"])
    Path("rack.db").unlink()
    command = [sys.executable, "-m", "type_mating", "station", LINE, "--rack", "rack.db", "--json"]
    with subprocess.Popen(command, stdin=-1, stdout=-1, stderr=-3, text=True) as process:
        print(*lines, sep="\n", file=process.stdin, flush=True)
        shown = [process.stdout.readline() for _ in range(20)]
        process.kill()
        shown += process.stdout.readlines()
    again = typed(*lines, flags=["--json"])
    kept = sum("error" in answer for answer in again)
    assert kept - len(shown) in (0, 1)
    assert list(map(json.loads, shown)) == unbroken[: len(shown)]
    assert again[kept:] == unbroken[kept:]


def test_a_rack_of_format_1_opens():
    """Never regenerate it."""
    with plant.Station(LINE, shutil.copy(STORED / "rack.db", "rack.db")) as station:
        assert [(place.serial, place.slot) for place in station.rack()] == [("P2", 1)]
        assert station.history_csv().count("\n") == 6
        assert station.undo() == (None, (plant.Slot("left", 2, "B2", (20.02,)),))
        assert station.arrive("left", "B9", 20.004).mate == "P2"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 2", "upgrade"),
        ("PRAGMA application_id = 7", "another program's"),
        ("UPDATE measurements SET name = 'length'", "a rack of its own"),
    ],
)
def test_another_rack_is_refused_and_left_alone(cli, change, message):
    with contextlib.closing(sqlite3.connect(shutil.copy(STORED / "rack.db", "rack.db"))) as db:
        db.executescript(change)
    before = Path("rack.db").read_bytes()
    assert message in cli("station", LINE, "--rack", "rack.db", code=2)
    assert Path("rack.db").read_bytes() == before


def test_files_that_are_no_rack_or_no_measured_line(cli):
    Path("notes.txt").write_text("serial,diameter\n" * 50)
    assert "not a database" in cli("station", LINE, "--rack", "notes.txt", code=2)
    assert "--measurement" in cli("station", "paper-11", "--rack", "rack.db", code=2)
    assert "rule on readings" in cli("station", LINE, "--rack", "rack.db", "-p", "h2", code=2)
    assert not Path("rack.db").exists()
