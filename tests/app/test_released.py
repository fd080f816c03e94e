"""A program written against 0.1.0 keeps working. Never regenerate `interface.json`."""

import json

import pytest

import type_mating as tm

import helpers
import released

PINNED = json.loads((helpers.STORED / "interface.json").read_text("utf-8"))


def assert_callable_as_before(name, before, now):
    by_name = {own[0]: (place, own) for place, own in enumerate(now)}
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


def test_names_and_parameters():
    now = released.names()
    assert PINNED["names"].keys() <= now.keys(), PINNED["names"].keys() - now.keys()
    for name, before in PINNED["names"].items():
        if before is not None:
            assert_callable_as_before(name, before, now[name])


@pytest.mark.parametrize("command", PINNED["commands"])
def test_commands_and_flags(command):
    before, now = PINNED["commands"][command], released.commands()[command]
    assert set(before["flags"]) <= set(now["flags"])
    assert len(now["arguments"]) >= len(before["arguments"])
    assert sum(now["arguments"]) <= sum(before["arguments"])


def test_json_keys(cli):
    tm.save_problem(helpers.small(), "small.toml")
    for name, before in PINNED["json"].items():
        now = released.keys(json.loads(cli(*released.JSON_COMMANDS[name], "--json")))
        assert set(before) <= now, (name, set(before) - now)
