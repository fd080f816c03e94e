import pytest


@pytest.fixture
def brief_learning(monkeypatch):
    """For tests that save a measured line, and do not depend on what `fitted` learns."""
    monkeypatch.setattr("type_mating.plant.measured.learning._ROUNDS", 1)
    monkeypatch.setattr("type_mating.plant.measured.learning._ARRIVALS", 2000)
