"""The mechanism under every reader: encodings, delimiters, headers and rows."""

import pytest

from closebell.errors import InputError
from closebell.readers import LINE, read_curve, read_history, read_market, read_points, read_positions, read_quotes

CLEAN = "id,book,underlying,instrument,quantity\n007,Café,ABC,stock,1200.5\n008,Rates,XYZ,stock,-3\n"
READERS = [
    read_positions,
    read_quotes,
    read_history,
    read_curve,
    lambda path: read_market(path, []),
    lambda path: read_points(path, ["spot"]),
]
SAME_TABLE = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace("1200.5", "1.200,5"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": CLEAN.replace("5\n", "5,\n").replace("3\n", "3,\n"),
    "titles": "Holdings, end of day\nBook,all\nDate,2024-01-05\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "synonyms": CLEAN.replace("underlying", "Underlying Symbol").replace("quantity", "QTY"),
    "repeated header": CLEAN.replace("008", CLEAN.splitlines()[0] + "\n008"),
    "footers": CLEAN + "Total,,,,1197.5\n\nPrices may be delayed\n",
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_the_way_a_file_is_saved_does_not_change_the_table(file, content):
    frame = read_positions(file(content)).frame
    assert frame.select("id", "book", "underlying", "quantity").rows() == [
        ("007", "Café", "ABC", 1200.5),
        ("008", "Rates", "XYZ", -3),
    ]


def test_guesses_are_warned_of(file):
    assert "row 2: the text is not UTF-8" in read_positions(file(SAME_TABLE["windows-1252"])).warnings[0]
    assert len(read_positions(file(SAME_TABLE["footers"])).warnings) == 2
    assert read_positions(file(CLEAN)).warnings == ()


def test_lines_are_those_an_editor_shows(file):
    frame = read_points(file('Cases\n\nspot,note\n1,"two\nlines"\n\n2,b\n'), ["spot"]).frame
    assert frame.rows() == [(1, "two\nlines", 4), (2, "b", 7)]
    assert str(frame[LINE].dtype) == "Int64"


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        (",,\n,,\n", "no table|no rows"),
        ("date,spot\n\n", "no rows below the header"),
        ("1,2\n3,4\n", "add a row of column names"),
        (b"\x89PNG\r\n\x1a\n\0\0", "binary"),
        (b"PK\x03\x04abc", "Excel workbook"),
        (b"\xff\xfea\0b", "damaged"),
    ],
)
def test_files_that_hold_no_table(file, reader, content, cause):
    with pytest.raises(InputError, match=rf"input\.csv.*({cause})"):
        reader(file(content))


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_history(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_history(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1200.5", "1,200.5"), "row 2: the header has 5 cells but .* has 6"),
        (CLEAN.replace("Rates,", ""), "row 3: the header has 5 cells but .* has 4"),
        ("symbol,quantity,multiplier\nA,5,\nB,1,200,\n", "row 3: the header has 3 cells"),
        ("symbol,quantity,\nA,5,\nB,1,200\n", "row 3: the header has 2 cells"),
        (CLEAN + "009\n", "row 4: the header has 5 cells"),
        (CLEAN.replace("Rates", '"Rates'), "row 3: a quotation mark"),
        (CLEAN.replace("Rates", '"').replace("Café", '"'), "row 2: a quotation mark"),
        ("006,Rates,DEF,stock,5\n" + CLEAN, "row 1: '006' begins a row of data above the header"),
        ("symbol,quantity,Quantity\nA,1,2\n", "column 'Quantity': there are 2 columns"),
        ("symbol,Quantiy\nA,1\n", "column 'Quantiy': there is no 'quantity' column"),
    ],
)
def test_rows_are_never_shifted_or_lost(file, content, message):
    with pytest.raises(InputError, match=message):
        read_positions(file(content))
