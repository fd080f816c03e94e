"""Small logs and tables of values, and ways to save them."""

import io
import re
import zipfile
from pathlib import Path

from type_mating.plant import LogFormat, fit

VALUES = ",small,größer\nsmall,10,7.5\ngrößer,6,1010\n"
RACES = (
    "serial,side,type\n1,left,small\n2,right,größer\n3,left,größer\n4,right,größer\n5,left,small\n"
)
PLATES = "id,side,A,B\n1,left,pass,fail\n2,right,fail,fail\n3,left,pass,pass\n4,right,fail,pass\n"


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def races(log=RACES, values=VALUES, decimal=None, **layout):
    given = {
        "values": write("values.csv", values),
        "decimal": decimal,
        "layout": LogFormat(**layout),
    }
    return fit(write("log.csv", log), 0.1, **given)


def plates(log=PLATES, **layout):
    return fit(write("log.csv", log), 0.1, good=10, layout=LogFormat(**layout))


def workbook(*texts, settings=""):
    """The least that makes an xlsx file, with a sheet for each text of comma-separated rows."""
    data, numbers = io.BytesIO(), range(1, len(texts) + 1)
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(data, "w") as book:
        sheets = "".join(f'<sheet name="S{k}" sheetId="{k}" r:id="r{k}"/>' for k in numbers)
        book.writestr(
            "xl/workbook.xml",
            f'<workbook xmlns:r="{kinds}"><sheets>{sheets}</sheets>{settings}</workbook>',
        )
        link = '<Relationship Id="r{}" Type="' + kinds + '/{}" Target="{}"/>'
        links = "".join(link.format(k, "worksheet", f"worksheets/s{k}.xml") for k in numbers)
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        root = link.format(0, "officeDocument", "xl/workbook.xml")
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        for k, text in zip(numbers, texts, strict=True):
            rows = "".join(
                line
                if line.startswith("<row")
                else f"<row>{''.join(map(cell, line.split(',')))}</row>"
                for line in text.splitlines()
            )
            book.writestr(
                f"xl/worksheets/s{k}.xml", f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
            )
    return data.getvalue()


def cell(text):
    """A number, a text, an error such as #N/A, or a cell's own XML."""
    if text.startswith(("<", "#")):
        return f'<c t="e"><v>{text}</v></c>' if text[0] == "#" else text
    return (
        f"<c><v>{text}</v></c>"
        if re.fullmatch(r"[\d.]+", text)
        else f'<c t="inlineStr"><is><t>{text}</t></is></c>'
    )
