import datetime
import zipfile

import openpyxl
import pytest

import pbux
from pbux.formats.tables.values import read_table
from tests.formats.support import refused, warned

UNITS, HOURS = [["unit", "p_max"], ["A", 50], [2, 60.5]], [["hour", "demand"], [1, 40]]


def book(**sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for title, rows in {"Units": UNITS, "Hours": HOURS, **sheets}.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return made


def load(made, folder, *edits):
    """`edits` are pairs of old and new XML, for what openpyxl would not write."""
    made.save(folder / "made.xlsx")
    with zipfile.ZipFile(folder / "made.xlsx") as old, zipfile.ZipFile(folder / "a.xlsx", "w") as new:
        parts = {name: old.read(name) for name in old.namelist()}
        for before, after in edits:
            assert before in parts["xl/worksheets/sheet1.xml"]
            parts["xl/worksheets/sheet1.xml"] = parts["xl/worksheets/sheet1.xml"].replace(before, after)
        for name, content in parts.items():
            new.writestr(name, content)
    return pbux.load(folder / "a.xlsx")


def test_a_workbook_as_people_make_it(tmp_path):
    hours = [["Load"], [], [None, "Hour", "Demand (kW)"], [None, datetime.time(0, 30), 2000]]
    store = [["storage", "energy_max", "charge_max", "discharge_max", "charge efficiency (%)"]]
    made = book(
        Hours=[*hours, [None, datetime.time(1), "3000"]],
        Storage=[*store, ["shown", 1, 1, 1, 0.9], ["typed", 1, 1, 1, 80]],
        Notes=[["hello"]],
    )
    made["Storage"]["E2"].number_format = "0%"
    made["Hours"].merge_cells("A1:C1")
    with warned("sheet Notes"):
        system = load(made, tmp_path)
    assert list(system.unit.values) == ["A", "2"]
    assert list(system.demand.values) == [2, 3]
    assert list(system.duration.values) == [0.5, 0.5]
    assert list(system.charge_efficiency.values) == [0.9, 0.8]


def test_a_formula_gives_its_saved_value_or_is_refused(tmp_path):
    made = book(Units=[["unit", "p_max", "p_min"], ["A", 50, "=B2/2"]])
    with refused("sheet Units, cell C2", "no saved value"):
        load(made, tmp_path)
    empty = next(tag for tag in (b"<v></v>", b"<v />", b"<v/>") if tag in first_sheet(tmp_path))
    assert load(made, tmp_path, (empty, b"<v>25</v>")).p_min.item() == 25


def first_sheet(folder):
    with zipfile.ZipFile(folder / "made.xlsx") as archive:
        return archive.read("xl/worksheets/sheet1.xml")


def test_merged_data_is_refused(tmp_path):
    made = book(Units=[["unit", "p_max", "p_min"], ["A", 50, 10], ["B", 60]])
    made["Units"].merge_cells("C2:C3")
    with refused("C2:C3 are merged"):
        load(made, tmp_path)


@pytest.mark.parametrize("cell", ["#DIV/0!", datetime.date(2025, 5, 1)])
def test_an_error_or_a_date_is_no_number(tmp_path, cell):
    with refused("sheet Units, row 2", "p_max", "not a finite number"):
        load(book(Units=[["unit", "p_max"], ["A", cell]]), tmp_path)


def test_a_declared_size_takes_no_memory(tmp_path):
    system = load(book(), tmp_path, (b'ref="A1:B3"', b'ref="A1:XFD1048576"'))
    assert list(system.p_max.values) == [50, 60.5]
    with refused("1,048,576 rows"):
        load(book(), tmp_path, (b'<row r="3"', b'<row r="1000000000"'))


def test_one_table_comes_from_the_sheet_that_has_its_columns(tmp_path):
    book(Survey=[["Price"], [4.5]]).save(tmp_path / "a.xlsx")
    with warned("sheet Survey is read"):
        assert list(read_table(tmp_path / "a.xlsx", {"price": "$/MWh"}).frame.price) == [4.5]


@pytest.mark.parametrize(
    ("title", "value", "shown", "loss"),
    [
        ("standing_loss (%)", 0.5, '0.0" %"', 0.005),
        ("standing_loss", 0.5, r"0.0\%", 0.005),
        ("standing_loss", 0.005, "0.0_%", 0.005),
        ("standing_loss%", 0.5, "General", 0.005),
        ("% standing loss", 0.5, "General", 0.005),
        ("standing_loss (%/day)", 0.024, "0.0%", 0.001),
        ("standing_loss (%/day)", "2.4%", "General", 0.001),
        ("standing_loss (1/day)", "2.4%", "General", 0.001),
    ],
)
def test_a_percent_sign_counts_once(tmp_path, title, value, shown, loss):
    made = book(
        Storage=[["storage", "energy_max", "charge_max", "discharge_max", title], ["s", 1, 1, 1, value]]
    )
    made["Storage"]["E2"].number_format = shown
    assert load(made, tmp_path).standing_loss.item() == pytest.approx(loss)


def test_a_unit_in_a_cells_format_or_in_merged_cells_is_not_lost(tmp_path):
    made = book()
    made["Units"]["B2"].number_format = '0" kW"'
    assert list(load(made, tmp_path).p_max.values) == [0.05, 60.5]
    made["Units"]["B1"] = "p_max (MW)"
    with refused("'50 kW'"):
        load(made, tmp_path)
    made = book(Units=[["unit", "p_min", "p_max"], [None, "kW", None], ["A", 200, 900]])
    made["Units"].merge_cells("B2:C2")
    with refused("B2:C2 are merged"):
        load(made, tmp_path)


def test_a_formula_saved_with_a_placeholder_is_refused(tmp_path):
    made = book(Units=[["unit", "p_max", "cost_linear"], ["A", 50, "=10*2.2"]])
    with refused("cell C2", "uncalculated"):
        load(made, tmp_path, (b"<v />", b"<v>0</v>"))
    made.calculation.fullCalcOnLoad = False  # as a spreadsheet saves it
    assert load(made, tmp_path, (b"<v />", b"<v>0</v>")).cost_linear == 0


def test_too_many_cells_are_refused_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("pbux.formats.tables.cells.MOST_CELLS", 5)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    with refused("limit of 5 cells"):
        load(book(), tmp_path)
