"""Writing workbooks in each format. A sheet is a dict from (row, column), counted from 0, to a value."""

import datetime
import struct
import zipfile
from itertools import groupby
from xml.sax.saxutils import escape

import pandas as pd
import pytest

OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = (
    '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
    f'<Relationship Id="rId1" Type="{OFFICE}/{{}}" Target="{{}}"/></Relationships>'
)


def cells_of(frame):
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    return {(i, j): value for i, row in enumerate(rows) for j, value in enumerate(row) if not pd.isna(value)}


def by_row(cells):
    for row, places in groupby(sorted(cells), key=lambda place: place[0]):
        yield row, [(column, cells[row, column]) for _, column in places]


def serial(date):
    return (date - datetime.datetime(1899, 12, 30)).days


def pack(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content)


def package(path, extension, book, sheet, styles):
    parts = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": LINKS.format("officeDocument", f"xl/workbook.{extension}"),
        f"xl/workbook.{extension}": book,
        f"xl/_rels/workbook.{extension}.rels": LINKS.format("worksheet", f"worksheets/sheet1.{extension}"),
        f"xl/worksheets/sheet1.{extension}": sheet,
        f"xl/styles.{extension}": styles,
    }
    pack(path, parts)


def write_xlsx(cells, path, calculation=""):
    """Bytes are the rest of a cell's XML, after its place."""

    def letters(column):
        return letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""

    def cell(value):
        if isinstance(value, bytes):
            return value.decode()
        if isinstance(value, str):
            return f' t="inlineStr"><is><t xml:space="preserve">{escape(value)}</t></is></c>'
        dated = isinstance(value, datetime.datetime)
        return f' s="1"><v>{serial(value)}</v></c>' if dated else f"><v>{value!r}</v></c>"

    rows = "".join(
        f'<row r="{i + 1}">' + "".join(f'<c r="{letters(j + 1)}{i + 1}"{cell(v)}' for j, v in row) + "</row>"
        for i, row in by_row(cells)
    )
    sheets = '<sheets><sheet name="Data" sheetId="1" r:id="rId1"/></sheets>'
    package(
        path,
        "xml",
        f'<workbook xmlns="{MAIN}" xmlns:r="{OFFICE}">{sheets}{calculation}</workbook>',
        f'<worksheet xmlns="{MAIN}"><sheetData>{rows}</sheetData></worksheet>',
        f'<styleSheet xmlns="{MAIN}"><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>',
    )


def write_xlsb(cells, path):
    def number(n):
        return bytes([n]) if n < 128 else bytes([n % 128 + 128]) + number(n // 128)

    def record(kind, body=b""):
        return number(kind) + number(len(body)) + body

    def text(value):
        return struct.pack("<I", len(value.encode("utf-16-le")) // 2) + value.encode("utf-16-le")

    def cell(column, value):
        if isinstance(value, str):
            return record(6, struct.pack("<II", column, 0) + text(value))
        dated = isinstance(value, datetime.datetime)
        return record(5, struct.pack("<IId", column, dated, serial(value) if dated else value))

    rows = b"".join(
        record(0, struct.pack("<I13x", i)) + b"".join(cell(*each) for each in row) for i, row in by_row(cells)
    )
    size = record(148, struct.pack("<4I", 0, max(cells)[0], 0, max(j for _, j in cells)))
    sheets = record(143) + record(156, struct.pack("<II", 0, 1) + text("rId1") + text("Data")) + record(144)
    formats = b"".join(record(47, struct.pack("<HH12x", 0, kind)) for kind in (0, 14))
    package(
        path,
        "bin",
        record(131) + sheets + record(157, bytes(26)) + record(132),
        record(129) + size + record(145) + rows + record(146) + record(130),
        record(278) + record(617, struct.pack("<I", 2)) + formats + record(618) + record(279),
    )


def write_ods(cells, path):
    def cell(value):
        if isinstance(value, str):
            return f'office:value-type="string"><text:p>{escape(value)}</text:p></table:table-cell>'
        if isinstance(value, datetime.datetime):
            return f'office:value-type="date" office:date-value="{value.date()}"/>'
        return f'office:value-type="float" office:value="{value!r}"/>'

    body, last = [], -1
    for i, row in by_row(cells):
        if i > last + 1:
            repeated = f'table:number-rows-repeated="{i - last - 1}"'
            body.append(f"<table:table-row {repeated}><table:table-cell/></table:table-row>")
        body.append("<table:table-row>")
        for (j, value), before in zip(row, [-1, *(j for j, _ in row)], strict=False):
            gap = f'<table:table-cell table:number-columns-repeated="{j - before - 1}"/>'
            body.append(f"{gap * (j > before + 1)}<table:table-cell {cell(value)}")
        body.append("</table:table-row>")
        last = i
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Data">{"".join(body)}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    pack(path, {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def write_xls(cells, path):
    xlwt = pytest.importorskip("xlwt")
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    sheet = book.add_sheet("Data")
    for (i, j), value in cells.items():
        sheet.write(i, j, value, *[date] * isinstance(value, datetime.datetime))
    book.save(str(path))


WORKBOOKS = {"xlsx": write_xlsx, "xlsb": write_xlsb, "ods": write_ods, "xls": write_xls}
