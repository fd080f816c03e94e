"""A program written against a release keeps working. Never regenerate an `interface.json`."""

import json
import re
import shutil

import pytest

import type_mating as tm

import helpers
import released

PINNED = {
    release: json.loads((folder / "interface.json").read_text("utf-8"))
    for release, folder in released.STORED.items()
}
# The other classes are results, and the manual shows no program that makes one.
MADE_BY_USERS = re.compile(
    r"\.envs\.|(Problem|Panel|H1|Task|Recurrent|Callback|LogFormat|Station)$"
)
each_release = pytest.mark.parametrize("pinned", PINNED.values(), ids=PINNED)


def assert_callable_as_before(name, before, now):
    by_name = {facts[0]: (place, facts) for place, facts in enumerate(now)}
    for place, (parameter, kind, default) in enumerate(before):
        assert parameter in by_name, f"{name} has lost {parameter}"
        place_now, (_, kind_now, default_now) = by_name.pop(parameter)
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (place_now, kind_now) == (place, kind), f"{name} has moved {parameter}"
        # These two stand for "the usual for this problem", where that depends on the model.
        assert default is None or default_now in (default, "None", "'usual'"), (
            f"{name}: {parameter}"
        )
    for _, (parameter, kind, default) in by_name.values():
        assert default is not None or kind.startswith("VAR"), f"{name} now needs {parameter}"


@each_release
def test_names_and_parameters(pinned):
    now = released.names()
    assert not pinned["names"].keys() - now.keys()
    for name, before in pinned["names"].items():
        kind, _, member = name.rpartition(".")
        if before is not None and (member != "__init__" or MADE_BY_USERS.search(kind)):
            assert_callable_as_before(name, before, now[name])


@each_release
def test_commands_and_flags(pinned):
    commands = released.commands()
    for name, before in pinned["commands"].items():
        now = commands[name]
        assert not set(before["flags"]) - set(now["flags"]), name
        assert len(now["arguments"]) >= len(before["arguments"]), name
        assert sum(now["arguments"]) <= sum(before["arguments"]), name


def test_json_keys(cli):
    tm.save_problem(helpers.small(), "small.toml")
    shutil.copy(released.STORED["0.2.0"] / "queue.toml", ".")
    shutil.copy(released.STORED["0.3.0"] / "bikes.toml", ".")
    for name, command in released.JSON_COMMANDS.items():
        before = {key for pinned in PINNED.values() for key in pinned["json"].get(name, ())}
        assert before, f"{name} is pinned by no release"
        assert not before - released.keys(json.loads(cli(*command, "--json"))), name
