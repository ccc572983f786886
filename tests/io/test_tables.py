"""Users' tables read the same however they were saved, or are refused with line and column."""

import codecs
import random
import unicodedata

import pytest

import torch_eral as te
from torch_eral.cli.inputs import read_initial_file, read_preference_file
from torch_eral.io.numerals import readings

HEADER = "cost_aspiration,cost_reservation,durée_aspiration,durée_reservation"
CLEAN = f"{HEADER}\n1200.5,2500,0.25,-0.125\n1500,,1e-3,-3.5\n"
LEVELS = [[1200.5, 0.25], [1500, 0.001]], [[2500, -0.125], [None, -3.5]]
PROBLEM = te.Problem(
    None, [0, 1], [5000, 9], n_obj=2, integer=[False, True], variable_names=["width", "bolts"]
)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def levels(saved):
    def read(content, names=("cost", "durée"), maximize=(False, True)):
        return read_preference_file(saved(content), names, maximize)

    return read


def by_line(change):
    return "".join(f"{change(i, line)}\n" for i, line in enumerate(CLEAN.splitlines()))


SAME = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "mac_roman", "gbk")
    },
    "big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1\u00a0200"),
    "currency": CLEAN.replace("1200.5", '"$1,200.50"').replace("2500", "2500 €"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "minus sign": CLEAN.replace("-", "−"),
    "none": CLEAN.replace(",,", ",None,"),
    "title": 'Levels; agreed, "mostly"\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n  \n,,,\n"),
    "comment": CLEAN + "# to be revised\n",
    "quotes": by_line(lambda _, line: '"' + line.replace(",", '","') + '"'),
    "trailing separator": by_line(lambda _, line: line + ","),
    "reversed": by_line(lambda _, line: ",".join(line.split(",")[::-1])),
    "label": by_line(lambda i, line: ("Plan", '"a,\nb"', "7")[i] + "," + line),
    "pandas index": by_line(lambda i, line: ("", "0", "1")[i] + "," + line),
    "two-row header": CLEAN.replace(HEADER, "cost,,durée,\n" + "Aspiration,Reservation," * 2),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", SAME)
def test_ways_of_saving(levels, way):
    assert levels(SAME[way]) == LEVELS


@pytest.mark.parametrize(
    "form",
    ["{1} {0}", "{1}: {0}", "{0} ({1})", "{0}.{1}", "{1} level [{0}]", "{0} {1} (EUR)", "{1}{0}"],
)
def test_header_spellings(levels, form):
    titles = [form.format(*title.title().split("_")) for title in HEADER.split(",")]
    assert levels(CLEAN.replace(HEADER, ",".join(titles))) == LEVELS


@pytest.mark.parametrize(
    ("names", "encoding"), [(("цена", "масса"), "cp1251"), (("費用", "表面"), "cp932")]
)
def test_the_names_settle_the_code_page(levels, names, encoding):
    text = CLEAN.replace("cost", names[0]).replace("durée", names[1])
    assert levels(text.encode(encoding), names) == LEVELS


def test_names_that_differ_by_case_or_punctuation(levels):
    assert levels("t_reservation,T_reservation\n1,2\n", ("T", "t"))[1] == [[2, 1]]
    text = "reservation cost $_$,'=SUM(A1)_reservation\n1,2\n"
    assert levels(text, ("=SUM(A1)", "cost $_$"))[1] == [[2, 1]]
    with pytest.raises(ValueError, match=r"column 1.*may mean T_reservation or t_reservation"):
        levels("T-RESERVATION\n1\n", ("T", "t"))


def test_a_missing_column_is_open(levels):
    assert levels("label,cost reservation\n1,5\n") == ([[None, None]], [[5, None]])
    assert levels("cost reservation\n0,5\n1.5\n")[1] == [[0.5, None], [1.5, None]]


def test_what_is_passed_over_is_said(levels):
    with pytest.warns(UserWarning, match="line 2: skipped as a row of units"):
        assert levels(CLEAN.replace("\n", "\nEUR,EUR,m2,m2\n", 1)) == LEVELS
    with pytest.warns(UserWarning, match=r"column 1 \(who\) names no level"):
        assert levels("who,cost reservation\nsales,5\n")[1] == [[5, None]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("cost_res", "cots_res"),
            "line 1, column 2.*Did you mean 'cost_reservation'",
        ),
        (CLEAN.replace("cost_reservation", "limit"), r"line 1, column 2 \(limit\) names no level"),
        (CLEAN.replace("cost_reservation", ""), "line 1, column 2 names no level"),
        (by_line(lambda i, line: line + (",1" if i else ",mass_aspiration")), "column 5.*no level"),
        (CLEAN.replace("cost_reservation", "aspiration cost"), "column 2.*repeats column 1"),
        *(
            (CLEAN.replace("2500", cell), r"line 2, column 2 \(cost_reservation\).*not a plain")
            for cell in ("NaN", "inf", "1e999", "n/a", "#DIV/0!", "5 kg", "50%", "10²", "1_000")
        ),
        (CLEAN.replace("1200.5", "1200,5"), "line 2 has 5 cells"),
        (f"{HEADER}\n1,5,2,3,\n", "line 2 has 5 cells"),
        (f"{HEADER},\n1,5,9,3,2\n", "line 2, column 5 holds a number"),
        (CLEAN + "1,2\n", "line 4 has 2 cells"),
        (CLEAN + "none,,,\n", "line 4 has no level"),
        (CLEAN + "1,2,1,4\n", "line 4, column 3.*'durée' is maximised.*above"),
        (f'{HEADER},note\n1,2,4,3,"open\n1,2,4,3,b\n', "line 2 is not valid CSV"),
        (by_line(lambda i, line: ("name,", "a,", "Total,")[i] + line), "line 3.*totals"),
        ("1,2,4,3\n", "no header row.*cost_aspiration"),
        (HEADER, "no rows"),
        ("\n", "is empty"),
        (b"PK\x03\x04\x14\x00", "save the table as CSV"),
    ],
)
def test_refusals(levels, content, message):
    with pytest.raises(ValueError, match=message):
        levels(content)


@pytest.mark.parametrize("rows", ["1.234;7", "1,234;7", "1.234;0,5\n0.5;1"])
def test_an_ambiguous_number_is_refused(saved, rows):
    problem = te.Problem(None, [0, 0], [5000, 9], n_obj=2, variable_names=["width", "depth"])
    with pytest.raises(ValueError, match=r"line 2, column 1.*may mean 1\.234 or 1234"):
        read_initial_file(saved(f"width;depth\n{rows}\n"), problem, 9)


def test_other_numbers_settle_an_ambiguous_one(saved):
    def first(text):
        return read_initial_file(saved(text), PROBLEM, 9)[0][0]

    assert first("width,bolts\n1.234,2\n") == 1.234
    assert first("width;bolts\n1,234;2\n0,5;2\n") == 1.234
    with pytest.warns(UserWarning, match="'1.234' is read as 1234, since '0,5'"):
        assert first("width;bolts\n1.234;2\n0,5;2\n") == 1234
    with pytest.raises(ValueError, match="may mean"):
        first('width,bolts\n"1,234",2\n')


def test_numbers_agree_with_pythons_formatting():
    rng = random.Random(0)
    for _ in range(500):
        value = rng.uniform(-1, 1) * 10 ** rng.randint(-8, 12)
        for text in (repr(value), f"{value:.17e}", f"{value:,.30f}"):
            assert readings(text)["."] == value
            assert readings(text.translate(str.maketrans(".,", ",.")))[","] == value


def test_any_bytes_give_levels_or_a_value_error(levels, recwarn):
    rng, refused = random.Random(1), 0
    for _ in range(300):
        data = bytearray(CLEAN.encode())
        for _ in range(3):
            data[rng.randrange(len(data))] = rng.choice(b'\0\r\n",;\t.-1\xff ')
        try:
            assert len(levels(bytes(data))[0][0]) == 2
        except ValueError as error:
            assert "table.csv" in str(error)
            refused += 1
    assert 0 < refused < 300


def test_initial_designs_go_by_name(saved):
    path = saved("mass,Bolts,Width (mm)\n9,2.0,0.5\nheavy,3,5000.0001\n")
    assert read_initial_file(path, PROBLEM, 2) == [[0.5, 2], [5000, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("width,bolt\n1,2\n", r"line 1 has no column for bolts.*'bolt' \(column 2\)"),
        ("width,bolts\n1,2\n\n-1,2\n", r"line 4, column 1 \(width\).*outside the bounds"),
        ("width,bolts\n1,2.5\n", r"line 2, column 2 \(bolts\).*must be whole"),
        ("width,bolts\n,2\n", r"line 2, column 1 \(width\): the cell is blank"),
        ("width,bolts\n" + "1,2\n" * 5, "5 designs, more than the population of 4.*--pop-size 5"),
    ],
)
def test_initial_refusals(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_initial_file(saved(text), PROBLEM, 4)
