"""The table reader gives the clean file's values, or names the row and column at fault."""

import csv
import io
import unicodedata

import numpy as np
import pytest

from docpcore import FileError, InputWarning
from docpcore.plugin import read_table

CLEAN = "site,unit_price,demand\nZürich Süd,0.25,1200.5\nBern,1.375,-980\nChur,2e-3,12\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
NAMES = ("site", "unit_price", "demand")


@pytest.fixture
def read(tmp_path):
    def read(content, columns=()):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns)

    return read


SAME_TABLE = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "title in Cyrillic": "Цены\n".encode("cp1251") + CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t").encode("utf-16"),
    "thousands": GERMAN.replace("1200", "1.200"),
    "thousands with spaces": GERMAN.replace("1200", "1\u202f200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "title": "Prices, 2024\n\n" + CLEAN,
    "padded title": "Prices;;\nYear;2024;\n;;\n" + GERMAN,
    "Excel's hint": "sep=;\n" + GERMAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comments": "# made today\n" + CLEAN + "# the end\n",
    "header case": CLEAN.replace("site,unit_price,demand", "SITE , Unit Price,Demand "),
    "savetxt": "# " + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("Chur", "site,unit_price,demand\nChur"),
    "typography": CLEAN.replace("-980", "−980").replace(" ", "\u00a0"),
    "units": CLEAN.replace("demand\n", "demand\n,€/kWh,m³/s\n"),
    "units in brackets": CLEAN.replace("demand\n", "demand\n[-],[EUR per piece],(pieces)\n"),
    "a unit for every name": "Prices\n" + GERMAN.replace("demand\n", "demand\nUnit;USD;1000 t\n"),
    "fenced": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("columns", [(), NAMES], ids=["found", "named"])
@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_clean_values(read, form, columns):
    table = read(SAME_TABLE[form], columns)
    assert table.text("site") == ["Zürich Süd", "Bern", "Chur"]
    assert table.numbers("unit_price").tolist() == [0.25, 1.375, 0.002]
    assert table.numbers("demand").tolist() == [1200.5, -980, 12]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a\n0,5\n1,234\n", [0.5, 1.234]),
        ("a,b\n1.234,1\n", [1.234]),
        ("a;b\n1.234;0.5\n", [1.234]),
        ("a;b\n1.234;1.000,5\n", [1234]),
        ("a;b\n1.234;0,5\n12;1\n980;2\n", [1234, 12, 980]),
        (",a\n0,5\n1,6\n", [5, 6]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_file_settles_the_decimal_mark(read, content, expected):
    assert read(content).numbers("a").tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tb\n1,234\t2\n", "row 2, column 'a': '1,234' could mean 1.234 or 1234"),
        ("a;b\n1.234;2\n", "row 2, column 'a'.*could mean"),
        ("a;b\n0,5;1\n0,7;1\n1.234;2\n", "row 4, column 'a'.*could mean"),
        ("a;b\n1,234;0.5\n2;0,5\n", "row 2, column 'a'.*could mean"),
        ("Title\n\na,b\n1,2\n,3\n", "row 5, column 'a': the value is missing"),
        ("a\nNaN\n1\n", "row 2, column 'a': the value is missing"),
        ('a\n1\n""\n2\n', "row 3, column 'a': the value is missing"),
        ("a\n#DIV/0!\n1\n", "row 2, column 'a'.*not a number"),
        ("a\nabout 2\n1\n", "row 2, column 'a'.*no numbers"),
        ("a,b\n(3.5),(2)\n1,2\n", "row 2, column 'a'.*not a number"),
        ("a,b\nn/a,-\n1,2\n", "row 2, column 'a': the value is missing"),
        ("date,a\n2024-01,m\n2024-02,2\n", "row 2, column 'a'.*not a number"),
        ("a,b\n1,2\n[m],[s]\n1,2\n", "row 3, column 'a'.*not a number"),
        ("a,b\n1e999,2\n", "row 2, column 'a': the value is infinite"),
        ("a,b\n1,2\n3\n", "row 3, column 'b': the row ends"),
        ("a,b\n1,5,2,5\n", "row 2, column 4.*decimal commas"),
        ("hour,a\n1,2\n2,3\nTotal,5\n", "row 4, column 'hour'.*summary"),
        ("A,A\n1,2\n", "row 1: columns 1 and 2"),
        ("aa,b\n1,2\n", "row 1: the header has no column 'a'. Did you mean 'aa'"),
        ('a,b\n1,"2\n3,4\n', "row 2.*quote"),
        ("1,2\n3,4\n", "row 1: there is no header"),
        ("a,b\n", "no data"),
        ("\n", "is empty"),
    ],
)
def test_a_doubt_is_refused_with_its_place(read, content, message):
    with pytest.raises(FileError, match=rf"data\.csv.*{message}"):
        read(content).numbers("a")


@pytest.mark.parametrize(("word", "encoding"), [("Москва", "cp1251"), ("Wołochowicz", "cp1250"), ("北京", "gbk")])
def test_text_in_another_code_page_is_refused_but_its_numbers_are_read(read, word, encoding):
    content = f"site,a\n{word},1\n"
    table = read(content.encode(encoding))
    assert table.numbers("a").tolist() == [1]
    with pytest.raises(FileError, match=r"row 2, column 'site'.*UTF-8"):
        table.text("site")
    assert read(content).text("site") == [word]


@pytest.mark.parametrize(
    "content",
    [
        "a\tb\n3.850\t1\n4.100\t2\n",
        "Title\n\na\n3.850\n\n4.100\n",
        "a;b\n3,850;1\n4,100;2\n",
        "month\ta\n01.2024\t3.850\n02.2024\t4.100\n",
    ],
)
def test_a_mark_that_the_file_leaves_open_is_reported(read, content):
    with pytest.warns(InputWarning, match=r"column 'a': '3.850' was read as 3\.85, not as 3850"):
        assert read(content).numbers("a").tolist() == [3.85, 4.1]


@pytest.mark.filterwarnings("error")
def test_a_stated_decimal_mark_rules(tmp_path):
    (path := tmp_path / "data.csv").write_text("a\tb\n3.850\t1.5\n980\t2\n")
    assert read_table(path, decimal=",").numbers("a").tolist() == [3850, 980]
    assert read_table(path, decimal=".").numbers("a").tolist() == [3.85, 980]
    with pytest.raises(FileError, match=r"row 2, column 'b'.*decimal mark ','"):
        read_table(path, decimal=",").numbers("b")


def test_unknown_words_under_the_header_are_skipped_with_a_warning(read):
    with pytest.warns(InputWarning, match="row 2: 'crates' was taken for units"):
        assert read("week,a\n,crates\n1,5\n2,6\n").numbers("a").tolist() == [5, 6]


def test_dashes_without_a_date_are_units_but_with_one_are_missing_values(read):
    with pytest.warns(InputWarning, match="row 2: '-' was taken for units"):
        assert read("date,a\n,-\n2024-01,5\n").numbers("a").tolist() == [5]
    with pytest.raises(FileError, match="row 2, column 'a'"):
        read("date,a\n2023-12,-\n2024-01,5\n").numbers("a")


def test_a_first_row_of_failures_is_no_row_of_units(read):
    assert read("problem,a,b\nhs1,failed,failed\nhs2,1,2\n", ["problem"]).text("problem") == ["hs1", "hs2"]


def test_missing_and_infinite_values_on_request(read):
    values = read("a,b\n,1\nn/a,2\n-inf,3\n4,4\n").numbers("a", finite=False)
    np.testing.assert_array_equal(values, [np.nan, np.nan, -np.inf, 4])


def test_names_length_and_row_numbers(read):
    table = read("Title\n\n" + CLEAN)
    assert (table.names, len(table), table.row_number(1)) == (NAMES, 3, 5)
    assert "Unit Price" in table
    assert "cost" not in table


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileError, match=r"absent\.csv"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("mark", ".,")
def test_what_the_csv_module_writes_comes_back_exactly(read, separator, mark):
    rng = np.random.default_rng(0)
    for _ in range(20):
        count = rng.integers(1, 8)
        values = rng.normal(size=count) * 10.0 ** rng.integers(-12, 12, count)
        labels = [f"a{''.join(rng.choice([*',;|x ', chr(34), chr(10)], 4))}z" for _ in values]
        stream = io.StringIO()
        numbers = [repr(value).replace(".", mark) for value in values.tolist()]
        rows = [("label", "value"), *zip(labels, numbers, strict=True)]
        csv.writer(stream, delimiter=separator).writerows(rows)
        table = read(stream.getvalue())
        assert table.text("label") == labels
        assert table.numbers("value").tolist() == values.tolist()
