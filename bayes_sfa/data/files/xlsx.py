"""Rewriting an xlsx file's sheets where calamine would misread them.

It takes an error such as #DIV/0! and a formula with no saved value for blanks, rounds whole numbers of over
15 digits, and lays out all the empty cells between a table and one far cell.
"""

import io
import re
import zipfile

import numpy as np

from bayes_sfa.data.frames import check_shape

UNSAVED = "#UNSAVED!"  # Stands for a formula that has no value.
_SPARSE = 2_000_000  # cells, above which the empty rows and columns of a sheet are taken out


def mend(archive: zipfile.ZipFile, name: str) -> tuple[bytes, np.ndarray | None]:
    """The workbook, and the true number of each row if empty ones were taken out."""
    parts = {member: archive.read(member) for member in archive.namelist() if "/media/" not in member}
    uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b"")))
    sheets = {}
    for member, xml in parts.items():
        if found := re.search(rb"<(\w+:)?worksheet\b", xml[:1000]):
            sheets[member] = _as_text(
                re.sub(rb"(</?)" + found[1], rb"\1", xml) if found[1] else xml, uncalculated
            )
    # A cell that does not give its place follows the one before, and so cannot be moved.
    placed = (not re.search(rb'<c(?![^>]* r=")[ />]', xml) for xml in sheets.values())
    rows = _close_up(sheets, name) if any(map(_is_sparse, sheets.values())) and all(placed) else None
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as mended:
        for member, content in (parts | sheets).items():
            mended.writestr(member, content)
    return buffer.getvalue(), rows


def _as_text(xml: bytes, uncalculated: bool) -> bytes:
    """Errors, missing results and long numbers, as cells of text."""
    xml = xml.replace(b' t="e"', b' t="str"')
    opening = rb'<c((?: (?!t=)[\w:]+="[^"]*")*+)(?: t="n")?((?: (?!t=)[\w:]+="[^"]*")*+)>'
    if re.search(rb"<v>-?\d{16,18}</v>", xml):
        xml = re.sub(opening + rb"(<v>-?\d{16,18}</v>)", rb'<c\1\2 t="str">\3', xml)
    if b"<f" in xml:
        # Some programs write 0 for every result, and ask the spreadsheet to calculate them.
        zeros = uncalculated and not re.search(rb"</f>\s*<v>(?!0?</v>)", xml)
        unsaved = (
            rb"\s*<f\b[^>]*+>(?:[^<]*+</f>)?\s*(?:<v ?/>|<v>" + (b"0?" if zeros else b"") + rb"</v>)?\s*</c>"
        )
        xml = re.sub(opening + unsaved, rb'<c\1\2 t="str"><v>' + UNSAVED.encode() + b"</v></c>", xml)
    return xml


def _is_sparse(xml: bytes) -> bool:
    last = re.search(rb' r="[A-Z]*(\d+)"', xml[xml.rfind(b"<row ") :][:500])
    letters = set(re.findall(rb' r="([A-Z]{1,3})', xml))
    width = max(
        (sum((c - 64) * 26**i for i, c in enumerate(reversed(column))) for column in letters), default=0
    )
    return last is not None and int(last[1]) * width > max(_SPARSE, 2 * xml.count(b"</c>"))


def _close_up(sheets: dict[str, bytes], name: str) -> np.ndarray:
    """Renumber the filled rows of all the sheets alike, and the filled columns of each."""
    place, used = re.compile(rb' r="([A-Z]{1,3})(\d+)"'), set()
    for member, xml in sheets.items():
        sheets[member] = re.sub(rb"<c\b[^>]*?(?:/>|></c>)", b"", xml)
        own = {int(found[2]) for found in place.finditer(sheets[member])}
        check_shape(len(own) - 1, len({found[1] for found in place.finditer(sheets[member])}), name)
        used |= own
    rows = {number: b"%d" % new for new, number in enumerate(sorted(used), 1)}
    for member, xml in sheets.items():
        letters = sorted(
            {found[1] for found in place.finditer(xml)}, key=lambda column: (len(column), column)
        )
        columns = {column: _letters(j) for j, column in enumerate(letters, 1)}
        sheets[member] = place.sub(lambda c, new=columns: b' r="%s%s"' % (new[c[1]], rows[int(c[2])]), xml)  # type: ignore[misc]
    return np.array(sorted(used))


def _letters(column: int) -> bytes:
    return _letters((column - 1) // 26) + bytes([65 + (column - 1) % 26]) if column else b""
