"""Error cells and hidden sheets in workbooks."""

import openpyxl
import pandas as pd
import pytest

from emtool import InputError
from tests.helpers.reading import read_source
from tests.helpers.samples import blobs

FRAME = pd.DataFrame(blobs(n=300, p=2), columns=["x", "y"])


def workbook():
    book = openpyxl.Workbook()
    for row in [list(FRAME), *FRAME.to_numpy().tolist()]:
        book.active.append(row)
    return book


@pytest.mark.parametrize("cells", [["A5", "B5"], ["B301"], ["A302"]])
def test_a_sheets_error_cells_are_errors_as_in_its_csv(cells):
    book = workbook()
    for cell in cells:
        book.active[cell] = "#DIV/0!"
    book.save("t.xlsx")
    with pytest.raises(InputError, match=f"line {cells[0][1:]}.*#DIV/0!"):
        read_source("t.xlsx", drop_missing=True)


def test_hidden_sheets_come_last_and_a_panic_is_one_line():
    book = workbook()
    hidden = book.create_sheet("Lookup", 0)
    for row in [["low", "high"], *([1.5 * k, k * k] for k in range(30))]:
        hidden.append(row)
    hidden.sheet_state, book.active = "hidden", 1
    book.save("t.xlsx")
    assert read_source("t.xlsx").layout.columns == ("x", "y")
    book["Sheet"]["C2"] = -1e18
    book["Sheet"]["C2"].number_format = "[h]:mm"
    book.save("t.xlsx")
    with pytest.raises(InputError, match="out of range"):
        read_source("t.xlsx", columns=("x", "y"))
