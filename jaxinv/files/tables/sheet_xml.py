"""What calamine does not tell of an .xlsx file: its size, errors, stale formulas and padded ids."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from jaxinv.errors import InputError
from jaxinv.files.tables.table import MAX_UNPACKED_BYTES, Unreadable, check_size

_MAX_INDEX_BYTES = 32 * 2**20
_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')
_CELL_END = re.compile(rb"</(?:\w+:)?c>")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_FAR_CELL = re.compile(rb" r=.(?:([A-Z]{2,9})(\d{1,12})|([A-Z])(\d{7,12}))[^<>/]*>")
_SHARED_TEXT = re.compile(rb' t="s"[^<>]*>\s*<(?:\w+:)?v>(\d{1,9})<')
_LONGEST_CELL = 2**16


class _Uncalculated(Unreadable):
    why = "has no stored value; open the workbook in a spreadsheet program, and save it"


class Archive:
    def __init__(self, content: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(content))
        members = self._zip.infolist()
        _check_unpacked(sum(member.file_size for member in members))
        if any(member.flag_bits & 1 for member in members):
            raise InputError("the workbook has a password; save a copy without one")
        if "xl/workbook.xml" not in self._zip.namelist():
            raise InputError("this archive is no .xlsx workbook; save the table as .xlsx or CSV")
        # calamine trusts no stated size, so one that is too small must fail its checksum here.
        for member in members:
            if "worksheets/" not in member.filename:
                self._read(member.filename)
        links = {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:]
            for link in self._parsed("xl/_rels/workbook.xml.rels")
        }
        book = self._parsed("xl/workbook.xml")
        self._paths = {
            sheet.get("name"): links[value]
            for sheet in book.iterfind(".//{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id")
        }
        # A program that cannot calculate stores 0 for each formula, and asks for a calculation.
        self._is_stale = any(
            settings.get("fullCalcOnLoad") in ("1", "true")
            for settings in book.iterfind("{*}calcPr")
        )
        self._paddings = self._zero_paddings()
        shared = "xl/sharedStrings.xml"
        texts = self._read(shared) if shared in self._zip.namelist() else b""
        self._text_sizes = [len(text) for text in re.split(rb"</(?:\w+:)?si>", texts)]

    def inspect(self, title: str) -> dict[tuple[int, int], str]:
        """Refuse a sheet that is too large, and give the cells that calamine would misread."""
        xml = self._read(self._paths[title])
        _check_extent(xml)
        self._check_text(xml)
        cells: dict[tuple[int, int], str] = {}
        for style, width in self._paddings.items():
            for place, tag, value in _cells_with(xml, b' s="%d"' % style):
                if value.isdigit() and not re.search(rb' t="[^n]', tag):
                    cells[place] = value.zfill(width)
        for marker in (b"</f>", b"<f t=", b":f>"):
            for place, tag, value in _cells_with(xml, marker):
                if (not value and b't="str"' not in tag) or (self._is_stale and value == "0"):
                    cells[place] = _Uncalculated("=…")
        for place, _, value in _cells_with(xml, b' t="e"'):
            cells[place] = Unreadable(value or "#ERROR")
        return cells

    def _check_text(self, xml: bytes) -> None:
        """A text is stored once, but calamine copies it for each cell that shows it."""
        sizes = self._text_sizes
        if max(sizes) * xml.count(b' t="s"') > MAX_UNPACKED_BYTES:
            used = map(int, _SHARED_TEXT.findall(xml))
            _check_unpacked(sum(sizes[index] for index in used if index < len(sizes)))

    def _read(self, name: str) -> bytes:
        with self._zip.open(name) as member:
            return member.read(self._zip.getinfo(name).file_size + 1)

    def _parsed(self, name: str) -> ElementTree.Element:
        xml = self._read(name)
        if len(xml) > _MAX_INDEX_BYTES or b"<!DOCTYPE" in xml:
            raise ElementTree.ParseError(f"{name} is not as a spreadsheet program writes it")
        return ElementTree.fromstring(xml)

    def _zero_paddings(self) -> dict[int, int]:
        """The styles that show 123 as 00123, with their widths."""
        if "xl/styles.xml" not in self._zip.namelist():
            return {}
        styles = self._parsed("xl/styles.xml")
        widths = {
            form.get("numFmtId"): len(code)
            for form in styles.iterfind("{*}numFmts/{*}numFmt")
            if re.fullmatch("0{2,30}", code := form.get("formatCode", ""))
        }
        forms = [style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf")]
        return {style: widths[form] for style, form in enumerate(forms) if form in widths}


def _check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"a workbook may unpack to at most {MAX_UNPACKED_BYTES // 2**20} MiB")


def _check_extent(xml: bytes) -> None:
    """calamine fills the rectangle around all values, so one stray cell can exhaust the memory."""
    last = max(xml.rfind(b"</c>"), xml.rfind(b":c>"))
    near_end = _CELL.findall(xml, max(last - _LONGEST_CELL, 0), max(last, 0))
    far = [(a or c, b or d) for a, b, c, d in _FAR_CELL.findall(xml)]
    if cells := near_end + far:
        columns = max(map(_column_number, {letters for letters, _ in cells}))
        check_size(max(int(row) for _, row in cells), columns)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**n for n, letter in enumerate(reversed(letters)))


def _cells_with(xml: bytes, marker: bytes) -> Iterator[tuple[tuple[int, int], bytes, str]]:
    """The place, opening tag and stored value of each cell that holds `marker`."""
    prefix = re.search(rb"<(\w+:|)sheetData", xml)
    opening = b"<%sc " % (prefix[1] if prefix else b"")
    at = xml.find(marker)
    while at >= 0:
        start = xml.rfind(opening, max(at - _LONGEST_CELL, 0), at + 1)
        cell = _CELL.match(xml, start) if start >= 0 else None
        end = _CELL_END.search(xml, start, at + _LONGEST_CELL) if cell else None
        if cell and end and end.start() >= at:
            value = _VALUE.search(xml, cell.end(), end.end())
            place = (int(cell[2]) - 1, _column_number(cell[1]) - 1)
            yield place, cell[0], value[1].decode(errors="replace") if value else ""
        at = xml.find(marker, at + len(marker))
