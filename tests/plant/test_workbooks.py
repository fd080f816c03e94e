"""What a spreadsheet shows differs from what it stores: merged cells, hidden rows and sheets."""

import io
import re
import zipfile

import pytest

import type_mating as tm
from type_mating.plant import LogFormat, match
from type_mating.plant.reading.intake import read_log, read_shelves

from kept import PLATES, RACES, cell, plates, races, workbook, write


def edited(book, old, new):
    """A workbook with a pattern replaced in its XML."""
    data = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(data, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, re.sub(old, new, source.read(name).decode()))
    return data.getvalue()


def sheet(text, merges="", letters="ABCDE", top=1, hidden=()):
    """A workbook whose cells say where they are. `merges` lists ranges such as B2:C2."""
    rows = [
        f'<row r="{n}" hidden="{int(n in hidden)}">'
        + "".join(
            cell(content).replace("<c", f'<c r="{letter}{n}"', 1)
            for letter, content in zip(letters, line.split(","), strict=False)
            if content
        )
        + "</row>"
        for n, line in enumerate(text.splitlines(), top)
    ]
    ranges = "".join(f'<mergeCell ref="{cells}"/>' for cells in merges.split())
    tail = f"</sheetData><mergeCells>{ranges}</mergeCells>"
    return edited(workbook("\n".join(rows)), "</sheetData>", tail)


@pytest.mark.parametrize(
    ("letters", "top", "merges"),
    [
        ("ABCD", 1, "A1:D1 C4:D4 C4:C4 D3:D3"),
        ("CDEF", 3, "C3:F3 E6:F6"),
        (["B", "D", "AX", "AZ"], 1, "B1:AZ1 AX4:BA4"),
    ],
)
def test_a_fail_merged_over_two_sites_fails_both(letters, top, merges):
    text = "Line 4\n" + PLATES.replace("fail,fail", "fail,")
    assert plates(sheet(text, merges, letters, top), empty="pass").problem == plates().problem


def test_a_side_and_a_date_may_be_merged_down():
    text = "side,type,date\nL,a,2025-01-01\n,b,\nR,b,\n,b,2025-01-03"
    log = read_log(write("log.xlsx", sheet(text, "A2:A3 A4:A5 C2:C4")), LogFormat(), ["a", "b"])
    assert [side.tolist() for side in log.sides] == [[0, 1], [1, 1]]
    assert (log.days - log.days[0]).tolist() == [0, 0, 0, 2]


def test_wide_columns_and_tall_rows_count_once():
    text = "side,NW,,SE\nL,pass,,fail\n\nR,fail,,fail"
    found = plates(sheet(text, "B1:C1 A2:A3 B2:C3 D2:D3 B4:C4"))
    assert (found.layout.sites, sum(found.left_counts)) == (("NW", "SE"), 1)


def test_a_merged_quantity_is_asked_about():
    with pytest.raises(tm.InputError, match="row 3, column 'qty' is merged"):
        races(sheet("side,type,qty\nL,small,5\nR,small,", "C2:C3"))


def test_a_merged_value_is_for_each_pair_that_it_covers():
    values = sheet(",small,größer\nsmall,10,\ngrößer,6,1010\nin euros", "B2:C2 A4:C4")
    assert races(values=values).problem.values.tolist() == [[10, 10], [6, 1010]]


def test_rows_that_a_filter_hides_are_asked_about_in_a_log():
    book = sheet(RACES, hidden=(3, 6))
    with pytest.raises(tm.InputError, match=r"row 3 is hidden.*--keep hidden.*--leave-out hidden"):
        races(book)
    assert races(book, keep="hidden").problem == races().problem
    assert races(book, leave_out="hidden").left_counts == (1, 1)


def test_a_hidden_part_stays_off_a_pick_list():
    cells = write("cells.xlsx", sheet("sn,size\nA,1\nB,1\nC,1", hidden=[2]))
    found = match(cells, pack=2, spread=1, layout=LogFormat(measurement="size"))
    assert [part.serial for part in found.picks[0].parts] == ["B", "C"]
    assert found.left_over[0].reason.startswith("its row is hidden")


@pytest.mark.parametrize(
    ("number", "code", "shown"),
    [
        (41, "000000", "000041"),
        (41, "&quot;C-&quot;0000", "C-0041"),
        (123456, "00\\-000", "123-456"),
        (2503170000000410, "0", "2503170000000410"),
    ],
)
def test_a_part_is_named_as_the_sheet_shows_it(number, code, shown):
    data = io.BytesIO(workbook(f'sn,size\n<c s="1"><v>{number}</v></c>,1'))
    with zipfile.ZipFile(data, "a") as book:
        formats = f'<numFmts><numFmt numFmtId="164" formatCode="{code}"/></numFmts>'
        styles = '<cellXfs><xf numFmtId="0"/><xf numFmtId="164"/></cellXfs>'
        book.writestr("xl/styles.xml", f"<styleSheet>{formats}{styles}</styleSheet>")
    shelf = read_shelves([write("cells.xlsx", data.getvalue())], LogFormat(measurement="size"))
    assert shelf.serials.tolist() == [shown]


def test_a_hidden_sheet_is_read_only_by_name():
    book = edited(workbook(RACES + "6,left,small", RACES), 'name="S1"', 'name="S1" state="hidden"')
    assert (races(book).left_counts, races(book, sheet="s1").left_counts) == ((2, 1), (3, 1))
    assert races(workbook(RACES, RACES + "6,left,small"), sheet="2").left_counts == (3, 1)


def test_names_that_are_the_same_number_are_told_apart():
    book = edited(workbook(RACES, RACES + "6,left,small"), '"S1"', '"3.1"')
    book = edited(book, '"S2"', '"3.10"')
    assert [races(book, sheet=name).left_counts for name in ("3.1", "3.10")] == [(2, 1), (3, 1)]
    with pytest.raises(tm.InputError, match=r"'3.1', '3.10'; choose one"):
        races(book, sheet="3.100")
    assert plates(PLATES.replace("A,B", "1.1,1.10"), sites=["1.10"]).left_counts == (1, 1)
    lots = RACES.replace("\n1,", "\n3.1,").replace("\n2,", "\n3.10,")
    assert races(lots, leave_out="serial=3.1").right_counts == (0, 2)


def test_a_workbooks_elapsed_times_pass_a_day():
    rows = [f'{"LR"[k % 2]},a,<c s="1"><v>{0.5 + k * 0.75}</v></c>' for k in range(4)]
    data = io.BytesIO(workbook("\n".join(["side,type,time", *rows])))
    with zipfile.ZipFile(data, "a") as book:
        styles = '<cellXfs><xf numFmtId="0"/><xf numFmtId="46"/></cellXfs>'
        book.writestr("xl/styles.xml", f"<styleSheet>{styles}</styleSheet>")
    log = read_log(write("log.xlsx", data.getvalue()), LogFormat(), ["a"])
    assert log.days.tolist() == [0.5, 1.25, 2, 2.75]


def test_a_workbook_whose_tags_have_a_prefix():
    book = sheet(PLATES.replace("pass,pass", "<c><f>A1</f></c>,pass"))
    book = edited(book, r"<(/?)(c|v|f|is|t|row|sheetData)\b", r"<\1x:\2")
    with pytest.raises(tm.InputError, match="row 4, column 'A' holds a formula that was never"):
        plates(book, empty="pass")
