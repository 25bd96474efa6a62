"""Excel workbooks, read by calamine."""

import io

import python_calamine as calamine

from jaxinv.errors import InputError, unknown_name
from jaxinv.files.tables.grid import table_in
from jaxinv.files.tables.headers import ROWS_SEARCHED, Names
from jaxinv.files.tables.sheet_xml import Archive
from jaxinv.files.tables.table import Table


def read_workbook(place: str, content: bytes, names: Names, sheet: str | None) -> Table:
    try:
        archive = Archive(content) if content.startswith(b"PK") else None
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets, oddities = {}, {}
        for title in _titles(book, sheet):
            oddities[title] = archive.inspect(title) if archive else {}
            sheets[title] = book.get_sheet_by_name(title)
        title = _chosen(sheets, names)
        grid = sheets[title].to_python(skip_empty_area=False)
    except calamine.PasswordError:
        raise InputError("the workbook has a password; save a copy without one") from None
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # calamine's panics do not derive from Exception
        raise InputError(f"the workbook is damaged, or is no Excel file: {error}") from None
    for (row, column), cell in oddities[title].items():
        grid += [[] for _ in range(row + 1 - len(grid))]
        grid[row] += [""] * (column + 1 - len(grid[row]))
        grid[row][column] = cell
    if len(book.sheet_names) > 1:
        place = f"{place}, sheet {title!r}"
    return table_in(place, grid, names)


def _titles(book: calamine.CalamineWorkbook, wanted: str | None) -> list[str]:
    sheets = [
        sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    if wanted is None:
        if visible := [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]:
            return visible
        raise InputError("the workbook has no visible sheet; name one with --sheet")
    titles = [sheet.name for sheet in sheets]
    for title in titles:
        if title.strip().casefold() == str(wanted).strip().casefold():
            return [title]
    raise InputError(unknown_name("sheet", wanted, titles))


def _chosen(sheets: dict[str, calamine.CalamineSheet], names: Names) -> str:
    """The sheet with the table. One that only lists names down a column does not count."""
    scores = {
        title: names.header_in(sheet.to_python(nrows=ROWS_SEARCHED))[1]
        for title, sheet in sheets.items()
    }
    best = max(scores, key=scores.__getitem__)
    least = min(scores[best][0], 2)
    rivals = [title for title, (matches, _) in scores.items() if matches >= least > 0]
    if len(rivals) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, rivals))} each hold a table; choose one with --sheet"
        )
    return best
