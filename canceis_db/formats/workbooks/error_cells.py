"""A spreadsheet's errors, such as #REF!, in a file of rules or definitions, where a blank would change the meaning."""

import re
from collections.abc import Collection, Iterable, Sequence

from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql

# A formula that the program which wrote the file did not calculate.
UNCALCULATED = "#UNCALCULATED!"
# In any language of Excel or LibreOffice.
ERROR = r"#[¡¿]?[^\sa-z#0-9][^\sa-z#]{1,14}[!?]|#N/?[ABDV]|#Н/Д|#GETTING_DATA|Err:[0-9]{3}"  # noqa: RUF001


def column_letters(index: int) -> str:
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def refuse_errors(
    rows: Iterable[Sequence[str]], file: str, corner: tuple[int, int] = (0, 0), spared: Collection[int] = ()
) -> None:
    """`corner` is the row and column of the first cell, from 0. The columns that are `spared` hold remarks."""
    for line, row in enumerate(rows, corner[0] + 1):
        for index, cell in enumerate(row):
            if index not in spared:
                _refuse(cell, f"cell {column_letters(corner[1] + index)}{line} of '{file}'")


def refuse_errors_in(db: Database, query: Sql, source: str) -> None:
    """For a small table with a header."""
    for number, row in enumerate(db.rows(query), 1):
        for column, cell in row.items():
            if column.lower() != "note":
                _refuse(str(cell), f"the column '{column}' of '{source}', in row {number} under the header,")


def _refuse(cell: str, where: str) -> None:
    if cell == UNCALCULATED:
        raise CanceisError(f"{where} is a formula with no value. Open the workbook in a spreadsheet and save it.")
    if cell.startswith(("#", "Err:", " ")) and re.fullmatch(ERROR, cell.strip()):
        raise CanceisError(f"{where} has the spreadsheet error {cell.strip()}. Mend its formula, or type its value.")
