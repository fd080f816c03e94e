import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating.cli.output import print_table
from type_mating.core import storage
from type_mating.core.storage import csv_text, whole_folder, write_whole

import helpers

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")


@posix
def test_overwriting_keeps_links_and_modes():
    real = Path("real")
    real.write_text("old")
    real.chmod(0o640)
    Path("soft").symlink_to(real)
    write_whole("soft", "one", force=True)
    assert Path("soft").is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("one", 0o640)
    Path("hard").hardlink_to(real)
    write_whole("hard", "two", force=True)
    assert real.read_text() == "two"


@posix
def test_a_folder_is_replaced_whole_and_keeps_its_link_and_modes():
    Path("real").mkdir(0o700)
    Path("real/a").touch(0o600)
    Path("link").symlink_to("real")
    with pytest.raises(ZeroDivisionError), whole_folder("link") as draft:
        write_whole(draft / "a", str(1 / 0))
    with whole_folder("link") as draft:
        write_whole(draft / "a", "new")
    assert sorted(path.name for path in Path().iterdir()) == ["link", "real"]
    assert Path("real/a").read_text() == "new"
    assert [Path(name).stat().st_mode & 0o777 for name in ("real", "real/a")] == [0o700, 0o600]


@given(st.text('\r\n\t\x00\x1b[m=+@,"a \udc80\u2028'))
def test_any_text_is_one_inert_cell(text):
    written = csv_text([[text, 1]]).encode().decode()
    ((cell, _),) = csv.reader(io.StringIO(written, newline=""))
    assert not cell.lstrip().startswith(("=", "+", "@"))
    assert not set(cell) & set("\r\x00\x1b")


def test_a_dumb_terminal_cuts_nothing(monkeypatch, capsys):
    for name, value in {"TERM": "dumb", "FORCE_COLOR": "1", "COLUMNS": "20"}.items():
        monkeypatch.setenv(name, value)
    print_table(["name", "gain"], [["x" * 200 + "\x1b[2J", "9.123456"]], "lr")
    assert capsys.readouterr().out.split()[-2:] == ["x" * 200, "9.123456"]


def test_a_picture_is_the_same_under_any_matplotlib_settings(cli):
    problem = helpers.small().replace(name="from $1_ to $2^", types=["$", "$$", "\\x"])
    tm.save_problem(problem, "p.json")
    cli("map", "p.json", "--out", "plain.png")
    Path("matplotlibrc").write_text("text.usetex: True\nfont.size: 40\nsavefig.bbox: tight\n")
    command = [sys.executable, "-m", "type_mating", "map", "p.json", "--out", "theirs.png"]
    subprocess.run(command, env=os.environ | {"MPLBACKEND": "absent"}, check=True)
    assert Path("theirs.png").read_bytes() == Path("plain.png").read_bytes()


@pytest.mark.parametrize("step", ["replace", "read_bytes", "rename"])
def test_a_file_that_another_process_has_open_is_waited_for(monkeypatch, step):
    """Windows is imitated: it refuses the step as long as the other process holds the file."""
    real, refusals = getattr(Path, step), [2]

    def held(*arguments):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        return real(*arguments)

    def round_trip(number):
        with whole_folder("run") as draft:
            storage.write_record(draft / "run.json", {"format_version": 1, "number": number})
        return storage.read_record("run/run.json", 1)["number"]

    monkeypatch.setattr(storage, "_PAUSES", (0, 0, 0))
    monkeypatch.setattr(Path, step, held)
    assert round_trip(1) == 1
    refusals[0] = 4
    with pytest.raises(tm.InputError, match="another program has it open"):
        round_trip(2)
    assert storage.read_record("run/run.json", 1)["number"] == (2 if step == "read_bytes" else 1)
