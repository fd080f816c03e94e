"""The encodings that the manual promises, in every kind of file that users write."""

from pathlib import Path

import pytest

import type_mating as tm
from type_mating import plant

PROMISED = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
NAMES = ["é", "à", "ñ", "größer", "très", "Ø20", "µm", "€", "A°", "±1", "½", "ÄÖÜ", "“x”", "œ"]
NAMES += ["Quantità", "à reprendre", "diámetro año", "Peça diâmetro", "opérateur Hélène"]


def fitted(name, encoding, title="", filler=0, named=None):
    log = f"{title}side,type\n" + "L,a\nR,a\n" * filler + f"L,{name}\nR,a\n"
    Path("log.csv").write_bytes(log.encode(encoding))
    Path("values.csv").write_bytes(f"{title},a,{name}\na,9,1\n{name},2,9\n".encode(encoding))
    return plant.fit("log.csv", 0.1, values="values.csv", layout=plant.LogFormat(encoding=named))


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


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "большой"), ("cp932", "内輪")])
def test_other_code_pages_are_asked_for(encoding, name):
    with pytest.raises(tm.InputError, match=f"may be garbled.*--encoding.*{encoding}"):
        fitted(name, encoding)
    assert fitted(name, encoding, named=encoding).problem.types == ("a", name)


@pytest.mark.parametrize("encoding", PROMISED)
def test_a_text_that_begins_like_a_bitmap(encoding):
    assert fitted("größer", encoding, "BMW line\n").left_counts == (0, 1)


def test_the_encoding_may_be_named():
    assert fitted("łożysko", "cp1250", named="cp1250").problem.types == ("a", "łożysko")
    with pytest.raises(tm.InputError, match="is not in utf-8"):
        fitted("größer", "cp1252", named="utf-8")
    with pytest.raises(tm.InputError, match="Unknown --encoding"):
        plant.LogFormat(encoding="rot13")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32"])
def test_a_file_that_changes_its_encoding_is_refused(encoding):
    Path("p.toml").write_bytes(b"# a\n" + "holding_cost = 1\n".encode(encoding))
    with pytest.raises(tm.InputError, match=r"p.toml: (this is not text|not valid TOML)"):
        tm.load_problem("p.toml")


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp932", "内輪"), ("gbk", "内圈"), ("cp949", "내륜")]
)
def test_a_pick_list_has_no_garbled_names(encoding, name):
    Path("a.csv").write_text("sn,size\n" + "".join(f"{name}{k},1\n" for k in range(30)), encoding)
    with pytest.raises(tm.InputError, match=r"may be garbled.*--encoding"):
        plant.match("a.csv", pack=2, spread=1, layout=plant.LogFormat(measurement="size"))
    layout = plant.LogFormat(measurement="size", encoding=encoding)
    assert (
        plant.match("a.csv", pack=2, spread=1, layout=layout).picks[0].parts[0].serial == f"{name}0"
    )
