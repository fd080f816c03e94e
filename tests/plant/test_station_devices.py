"""What scanners and gauges send, through a pipe and through a serial port."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from type_mating import plant
from type_mating.plant.station.console import Console

LINE = Path(__file__).parent / "stored" / "line.toml"  # bores of 20.011, and pins of 20.0
COMMAND = [sys.executable, "-m", "type_mating", "station", LINE, "--rack", "rack.db", "--json"]


@pytest.fixture
def station():
    with plant.Station(LINE, "rack.db", "oldest-fit", side="bore") as station:
        yield station


def entered(station, *lines, serials=None):
    """The serial and the reading of each part that the lines leave in the rack."""
    list(map(Console(station, serials).enter, lines))
    return [(part.serial, *part.readings) for part in station.rack()]


@pytest.mark.parametrize(
    "reading",
    [
        *("20.012", "20,012", "+020.0120", " 020.0120", "+ 20.012 mm", "\x0220.012\x03"),
        *("01A+0020.012", "DT10000+0000020.012M"),
    ],
)
def test_the_gauges_formats(station, reading):
    others = "ST1000100009233899", "TI1120000009241511", "SY233.1.2", "", "ERR3", "911"
    assert entered(station, "100234", *others, reading) == [("100234", 20.012)]


@pytest.mark.parametrize(
    ("lines", "parts"),
    [
        (["20.011", "20.012"], [("L#1", 20.011), ("L#2", 20.012)]),
        (["20.011", "undo", "left 20.012"], [("L#1", 20.012)]),
        (["B1 20.011", "left B2 20.012", "right P1 20.0"], [("B1", 20.011), ("B2", 20.012)]),
        (["LOT 7 B1", "LOT 7 B2", "20.011"], [("LOT 7 B2", 20.011)]),
        (["20.011", "ERR3", "2O.01", "rak", "20.012"], [("L#1", 20.011), ("L#2", 20.012)]),
        (["20.011", "B1", "cancel", "20.012"], [("L#1", 20.011), ("L#2", 20.012)]),
        # A slip in the reading keeps the serial, and another scan replaces it.
        (["B1", "20.01O", "20.9", "200113", "hello", "20.011"], [("B1", 20.011)]),
        (["B1", "B2", "20.011"], [("B2", 20.011)]),
        (["1001", "1002", "20.011"], [("1002", 20.011)]),
        # A reading is never given to a part that it may not be of.
        (["B1", "20.011", "20.012"], [("B1", 20.011)]),
        (["B1", "20.011", "B2", "B1", "20.012"], [("B1", 20.011)]),
        (["B1", "undo", "20.011"], []),
    ],
)
def test_a_part_on_several_lines(station, lines, parts):
    assert entered(station, *lines) == parts


def test_without_serials_a_whole_number_is_a_reading(station):
    assert entered(station, "left B1 20.011", "20", serials=False) == [("B1", 20.011), ("L#1", 20)]


def test_one_answer_follows_the_reading_and_the_prompts_stay_apart(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("B0012\r\n20.0113\r\n"))
    (answer,) = cli(*COMMAND[3:], "--side", "left").splitlines()
    assert json.loads(answer) == {
        **{"side": "left", "serial": "B0012", "mate": None, "slot": 1, "scrap": []},
        **{"scrap_from": [], "grade": None, "clearance": None, "alarm": None, "pairs": []},
    }


WORDS = "left r bore B1 B2 7 20.011 20,012 20.0 + - mm undo again remove cancel new shift , ; 1e999"


@pytest.mark.parametrize("side", [None, "left"])
def test_no_line_stops_the_station(side):
    words = st.lists(st.sampled_from(WORDS.split()) | st.text(max_size=3), max_size=4)
    lines = st.builds(str.join, st.sampled_from([" ", ",", ";", "\t"]), words)
    with plant.Station(LINE, "rack.db", "oldest-fit", side=side) as station:
        console = Console(station)

        @settings(max_examples=300)
        @given(lines)
        def answered(line):
            before = station.rack()
            if (answer := console.enter(line)) is None or "error" in answer.data:
                assert station.rack() == before

        answered()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="it needs a pseudo-terminal")
def test_a_serial_port_outlives_its_cable_and_a_line_may_end_in_cr():
    def plug_in():
        gauge, port = os.openpty()
        Path("port").unlink(missing_ok=True)
        Path("port").symlink_to(os.ttyname(port))
        os.close(port)
        return gauge

    def said(text):
        assert any(text in line for line in process.stderr)

    command = [*COMMAND, "--side", "left", "--device", "port,57600,8N1"]
    with subprocess.Popen(command, stdin=-1, stdout=-1, stderr=-1, text=True) as process:
        try:
            said("port is not connected")
            for serial, slot in (("B1", 1), ("B2", 2)):
                gauge = plug_in()
                said("port is connected")
                print(serial, end="\r", file=process.stdin, flush=True)  # from a scanner
                said(f"Waiting for the diameter of {serial}")
                os.write(gauge, b"ST1000100009233899\rDT10000+0000020.012M\r+020.0")
                answer = json.loads(process.stdout.readline())
                assert (answer["serial"], answer["slot"]) == (serial, slot)
                os.close(gauge)  # in the middle of a line
                said("port is not connected")
            assert (process.communicate("quit\n", 30)[0], process.returncode) == ("", 0)
        finally:
            process.kill()


def test_flags_that_are_wrong(cli):
    assert "COM3,4800,7E2" in cli(*COMMAND[3:], "--device", "COM3,fast", code=2)
    assert "--device" in cli(*COMMAND[3:], "--port", "3", code=2)
    assert "no side" in cli(*COMMAND[3:], "--side", "up", code=2)
