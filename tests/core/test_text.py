"""The encodings that the manual promises, in every kind of file that users write."""

import io
from pathlib import Path

import pytest

import type_mating as tm
from type_mating import plant
from type_mating.core.text import as_text

PROMISED = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
NAMES = ["é", "à", "ñ", "größer", "très", "Ø20", "µm", "€", "A°", "±1", "½", "ÄÖÜ", "“x”", "œ"]


def fitted(name, encoding, title="", filler=0):
    log = f"{title}side,type\n" + "L,a\nR,a\n" * filler + f"L,{name}\nR,a\n"
    Path("log.csv").write_bytes(log.encode(encoding))
    Path("values.csv").write_bytes(f"{title},a,{name}\na,9,1\n{name},2,9\n".encode(encoding))
    return plant.fit("log.csv", 0.1, values="values.csv")


@pytest.mark.parametrize("encoding", PROMISED)
def test_short_accented_logs_and_tables(encoding):
    for name in NAMES:
        found = fitted(name, encoding)
        assert (found.problem.types, found.left_counts) == (("a", name), (0, 1))


@pytest.mark.parametrize("encoding", PROMISED)
def test_short_accented_problem_files(encoding):
    for name in NAMES:
        text = f'holding_cost=1\ntypes=["{name}"]\nleft=[1]\nright=[1]\nvalues=[[1]]'
        Path("p.toml").write_bytes(text.encode(encoding))
        assert tm.load_problem("p.toml").types == (name,)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", ["Ж", "小"])
def test_other_scripts(encoding, name):
    assert fitted(name, encoding).problem.types == ("a", name)


@pytest.mark.parametrize("encoding", [*PROMISED, "utf-16-le"])
def test_a_first_accent_at_the_end_of_a_long_log(encoding):
    assert fitted("größer", encoding, filler=40_000).left_counts == (40_000, 1)


@pytest.mark.parametrize("encoding", PROMISED)
@pytest.mark.parametrize("title", ["BMW line\n", "MZ 4\n", "# coding: cp1252\n"])
def test_a_title_does_not_pass_for_a_signature(encoding, title):
    assert fitted("größer", encoding, title).problem.types == ("a", "größer")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32"])
def test_a_file_that_changes_its_encoding_is_refused(encoding):
    Path("p.toml").write_bytes(b"# a\n" + "holding_cost = 1\n".encode(encoding))
    with pytest.raises(tm.InputError, match=r"p.toml: (this is not text|not valid TOML)"):
        tm.load_problem("p.toml")


@pytest.mark.parametrize("encoding", PROMISED)
@pytest.mark.parametrize("filler", [0, 60_000])
@pytest.mark.parametrize("note", ["um", "µm"])
def test_text_may_end_in_ctrl_z(encoding, filler, note):
    text = "side;note\n" + "L;a\n" * filler + f"L;{note}\n\x1a"
    assert as_text(io.BytesIO(text.encode(encoding))).read() == text
