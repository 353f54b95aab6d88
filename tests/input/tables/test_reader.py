import csv
import datetime
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from caa import DataWarning, InputError
from caa._input.tables.reader import read_table, table_from_lines
from caa._util import limits
from caa._util.messages import recording

CLEAN = "unit,gear,area,length\nA,Trål,00,30.5\nB,NA,44E3,41\nC,Line,08,\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
TABS = CLEAN.replace(",", "\t")
CONTENT = (["A", "B", "C"], ["Trål", "NA", "Line"], ["00", "44E3", "08"], [30.5, 41.0, -1.0])
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def content(table):
    labels = [table.labels(column).tolist() for column in ("unit", "gear", "area")]
    return (*labels, np.nan_to_num(table.numbers("length"), nan=-1).tolist())


@pytest.fixture
def read(tmp_path):
    def read(data, required=("unit", "length"), file="fish.csv", **options):
        path = tmp_path / file
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_table(path, name="samples", required=required, **options)

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


ROWS = [
    ["unit", "gear", "area", "length"],
    ["A", "Trål", "00", 30.5],
    ["B", "NA", "44E3", 41],
    ["C", "Line", "08", None],
]
SAVED = {
    "clean": CLEAN,
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": CLEAN.replace("30.5", '"30,5"'),
    "tabs": TABS,
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "  "),
    "space after separator": CLEAN.replace(",", ", "),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": TABS.encode("utf-16"),
    "utf-16 unmarked": TABS.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": SEMICOLONS.encode("latin-1"),
    "decomposed accent": CLEAN.replace("å", "a\u030a"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "titles": "Cod, by length, 2015\n\nLength;;;\n" + SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "repeated header": CLEAN.replace("B,", "\ufeffUnit,gear,area,length\nB,"),
    "blank rows": "\n\n" + CLEAN.replace("B,", "\n  \n,,,\nB,") + ",,,\n\n",
    "comment": CLEAN.replace("B,", "# second trip\nB,"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "header case": CLEAN.replace("length", "Length").replace("unit", " UNIT "),
    "row names": '"",' + CLEAN.replace("\n", "\n1,", 3),
    "total": CLEAN + "Total,,,71.5\n",
    "xlsx": workbook(fish=ROWS),
    "xlsx, offset": workbook(about=[["Notes"]], fish=[["Cod"], [], *([None, *r] for r in ROWS)]),
    "xlsx, named sheet": workbook(weights=ROWS[:2], Samples=ROWS),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_saved_reads_as_the_clean_one(read, how):
    assert content(read(SAVED[how])) == CONTENT


def test_the_header_is_found_without_names(read):
    assert content(read("Cod, 2015\n" + SEMICOLONS, required=())) == CONTENT


def test_joined_files_of_two_encodings(read):
    table = read("unit,length\nå,1\nå".encode() + "å,2\n".encode("latin-1"))
    assert table.texts("unit").tolist() == ["å", "åå"]


@pytest.mark.parametrize("rows", [3, 300])
def test_places_are_the_lines_of_an_editor(read, rows):
    table = read("Title\n\nunit,length\n" + "A,1\n" * rows + '"two\nlines",2\n\nB,abc\n')
    with pytest.raises(InputError, match=rf"fish.csv, line {rows + 7}: length is abc\."):
        table.numbers("length")


def test_lines_from_the_middle_of_a_file():
    table = table_from_lines(["a,b", "", "1,2", "3,4"], name="stack.csv", first_line=100)
    assert table.place(1) == "stack.csv, line 103"
    assert table.take(table.numbers("a") == 3).place(0) == "stack.csv, line 103"


@pytest.mark.parametrize("rows", [3, 300])
@pytest.mark.parametrize(
    ("row", "message"),
    [("A,30,5", "more cells"), ('"A,30', "quoted cell"), ("length,unit", "another order")],
)
def test_a_broken_row_is_an_error(read, rows, row, message):
    with pytest.raises(InputError, match=f"line {rows + 2}: .*{message}"):
        read("unit,length\n" + "A,1\n" * rows + row + "\nB,2\nB\n")


def test_a_short_row_is_a_warning(read):
    with pytest.warns(DataWarning, match="line 302: fewer cells"):
        read("unit,length\n" + "A,1\n" * 300 + "31\nA,1\n")


def test_a_row_called_total_that_is_none_is_kept(read):
    with pytest.warns(DataWarning, match="line 5 is called 'Total'"):
        assert len(read(CLEAN + "Total,,,9\n")) == 4


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\n,,\n", "is empty"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"PK\x03\x04broken", "spreadsheet"),
        (b"\xd0\xcf\x11\xe0broken", "spreadsheet"),
        (b"\xff\xfea", "damaged"),
        (b"unit,Lenght\nA,1", "no column 'length'. Did you mean 'Lenght'"),
    ],
)
def test_files_that_hold_no_such_table(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_sources_that_are_no_file(tmp_path):
    (tmp_path / "fish.csv").touch()
    for source, message in [
        (tmp_path / "fisk.csv", "Did you mean 'fish.csv'"),
        (tmp_path, "Cannot read"),
        ([1, 2], "path or a pandas DataFrame"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(source, name="samples")


def test_columns_under_our_names(read):
    table = read("Haul,unit,length\nH1,cm,-1\n", columns={"unit": "haul", "age": "Alder"})
    assert table.labels("unit").tolist() == ["H1"]
    assert table.columns == ["unit", "length"]
    with pytest.raises(InputError, match=r"'Alder', which \[columns\] gives for 'age'"):
        table.numbers("age")


def test_two_columns_of_one_name(read):
    table = read("unit,length,Length,unit\nA,1,2,A\n")
    assert table.labels("unit").tolist() == ["A"]
    with pytest.raises(InputError, match="two columns named 'length'"):
        table.numbers("length")


@pytest.mark.parametrize("dtype", ["int64", "float64", "Int64", "Float32", "category", "string"])
def test_any_dtype_reads_as_the_csv(dtype):
    frame = pd.DataFrame({"gear": [1, 2, 10]}).astype(dtype)
    before = frame.copy()
    table = read_table(frame, name="samples")
    assert table.labels("gear").tolist() == ["1", "2", "10"]
    assert table.numbers("gear").tolist() == [1, 2, 10]
    pd.testing.assert_frame_equal(frame, before)


def test_a_frame_with_gaps_dates_and_an_index():
    frame = pd.DataFrame(
        {
            "gear": ["a", "b"],
            "weight": np.array([0.1, 1.234], "float32"),
            "age": pd.array([None, 3], "Int64"),
            "date": pd.to_datetime(["2016-12-31 23:00", "2016-01-01 00:00"]).tz_localize("CET"),
        }
    )
    table = read_table(frame.set_index("gear"), name="samples", required=["gear"])
    assert table.numbers("weight").tolist() == [0.1, 1.234]
    assert table.labels("age").tolist() == ["", "3"]
    assert table.year_fraction().tolist() == [365.5 / 366, 0.5 / 366]
    assert table.place(1) == "samples, row b"


def test_spreadsheet_dates_errors_and_rival_sheets(read):
    rows = [["unit", "length", "date"], [8, "#DIV/0!", datetime.date(2016, 12, 31)]]
    with recording(mute=True) as messages:
        table = read(workbook(first=rows, second=rows), file="fish.xlsx")
    assert "read as empty: 'B2'" in messages[0]
    assert "not 'second'" in messages[-1]
    assert table.place(0) == "fish.xlsx, sheet first, row 2"
    assert table.labels("unit").tolist() == ["8"]
    assert table.year_fraction().tolist() == [365.5 / 366]


def test_a_sheet_is_named_after_the_path(tmp_path):
    (tmp_path / "a #1.xlsx").write_bytes(workbook(Fisk=ROWS, **{"Fisk #2": ROWS[:2]}))
    assert len(read_table(tmp_path / "a #1.xlsx#fisk #2", name="samples")) == 1
    with pytest.raises(InputError, match=r"no sheet 'Fis'\. Did you mean 'Fisk'"):
        read_table(tmp_path / "a #1.xlsx#Fis", name="samples")


def test_absent_columns_share_one_list_of_those_present(read):
    with pytest.raises(InputError) as caught:
        read(workbook(a=[["Tur", "Vekt\n(g)", "lenght"], [1, 2, 3]]), ["unit", "age", "length"])
    assert str(caught.value).splitlines() == [
        "fish.csv has no column 'length'. Did you mean 'lenght'?",
        "fish.csv has no column 'unit' or 'age'. It has 'Tur', 'Vekt (g)', 'lenght'.",
    ]


@pytest.mark.parametrize(
    ("limit", "what"),
    [("FILE_BYTES", "Bytes"), ("ROWS", "Rows"), ("COLUMNS", "Columns"), ("CELLS", "Cells")],
)
def test_limits(read, monkeypatch, limit, what):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"{what} in fish.csv: .*the limit is 2"):
        read(CLEAN)


def test_a_workbook_is_measured_before_it_is_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 200_000)
    with pytest.raises(InputError, match="unpacked: 200,000"):
        read(buffer.getvalue())


def test_a_stray_cell_in_the_far_corner_is_refused(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = "unit"
    book.save(buffer := io.BytesIO())
    with pytest.raises(InputError, match="stray cells"):
        read(buffer.getvalue())


def test_the_order_of_labels_needs_no_numpy():
    code = "import sys, caa._input.tables.order, caa._cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


labels = st.text('abø08E ,;\t"\n=<', min_size=1, max_size=6).map(str.strip).filter(bool)


@seeded
@given(
    rows=st.lists(st.tuples(labels, st.integers(1, 10**6)), min_size=1, max_size=6),
    repeats=st.sampled_from([1, 110]),
    separator=st.sampled_from(",;\t"),
    comma=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "latin-1"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_what_is_written_is_read(
    tmp_path_factory, rows, repeats, separator, comma, quoting, encoding, end
):
    rows = rows * repeats
    writer = csv.writer(
        text := io.StringIO(), delimiter=separator, quoting=quoting, lineterminator=end
    )
    writer.writerow(["unit", "length"])
    writer.writerows((unit, str(n / 100).replace(".", ".,"[comma])) for unit, n in rows)
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    table = read_table(path, name="samples", required=["unit", "length"])
    assert table.texts("unit").tolist() == [unit for unit, _ in rows]
    assert table.numbers("length").tolist() == [n / 100 for _, n in rows]


@seeded
@given(
    start=st.sampled_from([b"", b"date,length\n", b"date;length\n" + b"1;1\n" * 100, b"\xff\xfe"]),
    data=st.binary(max_size=60) | st.text('019.,;-/e"\n\r\t #', max_size=60).map(str.encode),
)
def test_any_bytes_give_a_table_or_an_input_error(tmp_path_factory, start, data):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(start + data)
    try:
        with recording(mute=True):
            table = read_table(path, name="samples", expected=["length"])
            with table.checking():
                for column in table.columns:
                    assert len(table.labels(column)) == len(table.numbers(column)) == len(table)
                table.year_fraction()
    except InputError as error:
        assert "any.csv" in str(error)
