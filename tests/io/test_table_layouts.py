"""What people keep around their data is told from it, and their layouts read alike."""

import random
import warnings

import numpy as np
import pytest

from torch_eral.cli.inputs import read_preference_file
from torch_eral.io.reader import read_numbers, read_table
from torch_eral.io.titles import find_columns

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "case,area_aspiration,area_reservation,mass_aspiration,mass_reservation"
ROWS = "a,1,4,10,31\nb,2,9,14,25\nc,6,8,11,40\n"
LEVELS = [[1, 10], [2, 14], [6, 11]], [[4, 31], [9, 25], [8, 40]]
TWO = [[1, 10], [2, 14]], [[4, 31], [9, 25]]
ONE = [[1, 10]], [[4, 31]]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.fixture
def levels(saved):
    return lambda text, names=("area", "mass"): read_preference_file(saved(text), names, [0, 0])


SUMMARIES = {
    "Average": np.mean,
    "Mean:": np.mean,
    "Mittelwert": np.mean,
    "Median": np.median,
    "Min": np.min,
    "MAX": np.max,
    "StDev": lambda v: np.std(v, ddof=1),
    "Std. dev.": np.std,
    "Count": len,
    "Subtotal": np.sum,
    "Summe": np.sum,
    "Grand total": np.sum,
    "Average of all runs": np.mean,
    "合计": np.sum,
}


@pytest.mark.parametrize("label", SUMMARIES)
def test_a_summary_is_skipped_however_it_was_rounded(saved, label):
    rng = random.Random(label)
    for _ in range(10):
        values = np.array([[rng.uniform(-50, 900) for _ in "xy"] for _ in range(rng.randint(2, 9))])
        form = rng.choice(["{:.0f}", "{:.2f}", "{:.3e}", "{!r}"])
        lines = ["id;x;y", *(f"{i};{x:.4f};{y:.4f}" for i, (x, y) in enumerate(values))]
        lines.append(
            ";".join([label, *(form.format(float(SUMMARIES[label](v))) for v in values.T)])
        )
        path = saved("\n".join(lines).replace(".", rng.choice(".,")))
        with pytest.warns(UserWarning, match=f"line {len(lines)}: skipped as the"):
            assert len(read_table(path, {"x": (), "y": ()}).rows) == len(values)


@pytest.mark.parametrize(
    "rows",
    [
        ROWS + "\nMean,3,7,11.7,32\nMin,1,4,10,25\nMax,6,9,14,40\nn,3,3,3,3\n",
        "a,1,4,10,31\nb,2,9,14,25\nSubtotal,3,13,24,56\nc,6,8,11,40\nSubtotal,6,8,11,40\n"
        "Total,9,21,35,96\n",
        "Total,9,21,35,96\n" + ROWS,
        ROWS + "Total,9,,\n",
        ROWS + "Total,9,21,11.67,32\n",
        ROWS + ",9,21,35,96\n",
        ROWS + "Average,=AVERAGE(B2:B4),=AVERAGE(C2:C4),,\n",
        ROWS + HEADER + "\n",
        ROWS + "Agreed with the customer in May\n",
        ROWS + "\nconfidential,,,,\n",
        ROWS + "Version:,2,,,\n",
        ROWS + "Source: Smith, 2020\n",
        ROWS + "Exported by: Ana, Ben, Cy\n",
        *(f",{units}\n{ROWS}" for units in ("cm3,1/mm,kg,%", "m²,m^2,10³ kg,k€/yr", "-,-,[hobs],")),
        ",-,-,[-],-\n" + ROWS,
        "unit,bushel,bushel,,\n" + ROWS,
    ],
)
def test_what_is_no_data_is_skipped_with_a_warning(levels, rows):
    with pytest.warns(UserWarning, match=r"line \d+: skipped as"):
        assert levels(f"{HEADER}\n{rows}") == LEVELS


@pytest.mark.parametrize(
    "footer", ["Source: lab book", "Source:,lab book,,,", "\nNote: mass, dry", "* provisional"]
)
def test_a_footer_that_says_what_it_is_needs_no_warning(levels, footer):
    assert levels(f"{HEADER}\n{ROWS}{footer}\n") == LEVELS


def test_the_numbers_outweigh_a_word(levels):
    noted = "".join(f"{row},{note}\n" for row, note in zip(ROWS.split(), "xyt", strict=True))
    assert levels(f"{HEADER},note\n{noted.replace(',t', ',total')}") == LEVELS
    with pytest.warns(UserWarning, match="line 4 is labelled 'max', but is not the maximum"):
        assert levels(f"{HEADER}\n{ROWS.replace('c', 'max')}") == LEVELS


def test_a_note_may_cite_a_source_and_a_value_be_words(levels):
    assert levels("note,area_res,mass_res\nSource: customer,4,31\n")[1] == [[4, 31]]
    with pytest.raises(ValueError, match="line 2, column 1"):
        levels("area_res,mass_res\nto be decided,\n4,31\n")


def test_a_note_needs_every_number_to_agree(saved):
    path = saved("T,yield,note\n90,40,\n105,60,\n120,50,mean of three\n")
    assert len(read_table(path, {"yield": ()}).rows) == 3


def test_numbers_alone_raise_a_doubt(levels):
    with pytest.warns(UserWarning, match="line 5 equals the sum of the rows above, and is read"):
        assert levels(f"{HEADER}\n{ROWS}d,9,21,35,96\n")[0][-1] == [9, 35]


def test_a_category_may_be_named_like_a_statistic(saved):
    wanted = {"pooling": (), "layers": ()}
    assert len(read_table(saved("pooling,layers\nmean,3\nmax,3\nmean,3\nmax,3"), wanted).rows) == 4
    path = saved("pooling,layers\nmean,3\nmax,3\n")
    assert len(read_table(path, wanted, categories=["mean", "max"]).rows) == 2


@pytest.mark.parametrize(
    ("row", "message"),
    [
        *((f"x,{c},{c},{c},{c}", "not a plain") for c in ("tbd", "TBC", "?", "ask Ben", "(tbd)")),
        ("x,=B3*2,=C3*2,=D3,=E3", "formula without its value"),
        (",bushel,bushel,,", "if this is a row of units, put them in brackets"),
        (",to be agreed,,,", "not a plain"),
        ("x,cm2,5 cm2,kg,kg", "not a plain"),
        ("x,-,-,-,-", "has no level"),
    ],
)
def test_a_first_row_is_not_dropped_for_lack_of_numbers(levels, row, message):
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        levels(f"{HEADER}\n{row}\n{ROWS}")


def test_experiments_under_way_stay(saved):
    text = "base,T,yield\nKOAc,90,tbd\nCsOAc,105,45%\nKOAc,120\n\nfresh batch of KOAc,90,\n"
    table = read_table(saved(text), {"yield": ()}, allow_empty=True)
    assert [row.cells[2] for row in table.rows] == ["tbd", "45%", "", ""]
    assert [table.kind(column) for column in range(3)] == ["text", "number", "percent"]
    assert table.number(table.rows[1], 2, "", percent=True) == 45
    assert read_table(saved("base,yield\n"), {"yield": ()}, allow_empty=True).rows == []


@pytest.mark.parametrize("dash", "-–—")
def test_a_dash_is_an_open_level(levels, dash):
    assert levels(f"{HEADER}\na,{dash},4,10, {dash}\n") == ([[None, 10]], [[4, None]])


@pytest.mark.parametrize("title", ["run", "Run no.", "#", "run_id"])
def test_a_column_may_number_the_rows(levels, title):
    assert levels(f"{title},area_reservation\n1,4\n2,9\n")[1] == [[4, None], [9, None]]


@pytest.mark.parametrize(
    "title", ["area / cm2", "area/cm²", "Area in m^2", "area, cm2", "area_mm2", "area / N m-1"]
)
def test_a_title_may_have_a_unit(levels, title):
    assert find_columns(["x", title], {"area": ()}) == {"area": 1}
    for header in (f"{title} reservation", f"reservation {title}", f'{title}"\n"reservation'):
        assert levels(f'"{header}"\n4\n')[1] == [[4, None]]


def test_what_follows_a_name_is_not_always_a_unit():
    assert find_columns(["area / height", "area_min", "area b", "area2"], {"area": ()}) == {}
    assert find_columns(["area / kg", "area"], {"area": ()}) == {"area": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("objective,aspiration,reservation\nmass,10,31\narea,1,4\n", ONE),
        ("Reservation levels\n\n;Reservation;Aspiration\nArea / cm2;4;1\nMass (kg);31;10\n", ONE),
        ("name,sense,unit,asp,res\narea,max,cm2,1,4\nmass,min,kg,10,31\nSource: us\n", ONE),
        ("level,area,mass\naspiration,1,10\nreservation,4,31\n", ONE),
        (",area,mass\nreservation,4,31\n", ([[None, None]], ONE[1])),
        ("objective,reservation\nmass,31\n", ([[None, None]], [[None, 31]])),
        ("pair,objective,asp,res\n1,area,1,4\n2,area,2,9\n1,mass,10,31\n2,mass,14,25\n", TWO),
        ("label,objective,asp,res\nlight,area,1,4\n,mass,10,31\nbig,area,2,9\n,mass,14,25\n", TWO),
        (",asp 1,res 1,asp 2,res 2\narea,1,4,2,9\nmass,10,31,14,25\n", TWO),
        (",light,,big,\n,asp,res,asp,res\narea,1,4,2,9\nmass,10,31,14,25\n", TWO),
        (
            "Levels\ncase,a,b\narea_asp,1,2\narea_res,4,9\nmass_asp,10,14\nmass_res,31,25\n",
            TWO,
        ),
    ],
)
def test_objectives_as_rows(levels, text, expected):
    assert levels(text) == expected


def test_an_objective_may_be_named_like_a_statistic(levels):
    assert levels("objective,reservation\narea,4\ntotal,4\n", ("area", "total"))[1] == [[4, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("goal,asp,res\narea,1,4\nmsas,10,31\n", "line 3, column 1.*Did you mean 'mass'"),
        ("level,area,msas\nasp,1,10\nres,4,31\n", "line 1, column 3.*Did you mean 'mass'"),
        ("goal,asp,res\narea,1,4\narea,2,9\n", "line 3, column 2.*second aspiration"),
        ("goal,aspiration,reservaton\narea,1,4\n", "column 3.*Did you mean 'reservation'"),
        ("goal,asp,res\nmass,10,31\narea,5,4\n", "line 3, column 2.*must be below"),
        ("area_asp,1,2\narea_res,4,x\n", r"line 2, column 3 \(area_res\): 'x'"),
        ("area_asp,1,5\narea_res,4\n", "line 2 has 2 cells"),
        ("area_asp,1\narea_res,4\nmass_rse,3\n", "line 3, column 1.*names no level"),
        ("aera_aspiration,aera_reservation\n1,4\n", "line 1 has no column 'area_aspiration'. Did"),
        ("low,high\n1,4\n", "no header row.*area_aspiration"),
    ],
)
def test_refusals_name_the_place_in_the_file(levels, text, message):
    with pytest.raises(ValueError, match=message):
        levels(text)


@pytest.mark.parametrize(
    "text",
    [
        "0.5 2\n  1.25\t 3\n",
        "#front\nf1,f2\n0.5, 2\n1.25, 3\n",
        "f1;f2\n0,5;2\n1,25;3\n",
        "0,5\t2\n1,25\t3\n",
        "0.5,2,\n1.25,3,\n",
    ],
)
def test_numbers_by_position(saved, text):
    table = read_numbers(saved(text), 2)
    rows = [[table.number(row, i, "") for i in table.columns.values()] for row in table.rows]
    assert rows == [[0.5, 2], [1.25, 3]]


def test_random_data_is_never_skipped(saved):
    rng = random.Random(0)
    for _ in range(200):
        rows = [f"r{i},{rng.randint(0, 4)},{rng.randint(0, 4)}" for i in range(rng.randint(1, 5))]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*is read like them")
            table = read_table(saved("\n".join(["id,x,y", *rows])), {"x": (), "y": ()})
        assert [",".join(row.cells) for row in table.rows] == rows
