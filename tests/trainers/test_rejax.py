"""Rejax trains on the environment as it is. It needs gymnax 0.0.9."""

from trainers import recipes


def test_it_beats_mating_on_arrival(capsys, monkeypatch):
    (gap,) = recipes.printed_gaps("rejax_ppo", capsys, monkeypatch)
    assert gap < recipes.gap_of_mating_on_arrival()


def test_it_enters_a_sweep_and_declares_its_steps(cli):
    assert recipes.swept(cli, "rejax_ppo")["access"]["declared_steps"]
