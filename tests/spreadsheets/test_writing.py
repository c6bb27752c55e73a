import csv
import io
import re

from hypothesis import example, given, settings
from hypothesis import strategies as st

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.parameters import value_key
from simtell_app.schemas.spreadsheets import ImportOptions
from simtell_app.spreadsheets.reading import read_file
from simtell_app.spreadsheets.rows import Row
from simtell_app.spreadsheets.writing import CsvWriter
from tests.spreadsheets.files import row

TEXTS = st.text("=+-@'\" \t\r\n,;aA1.é\ufeff", min_size=1, max_size=4) | st.sampled_from(
    ["output", "n", "N", "mean", "result.n", "result.output", "time", "NA", "true", "Total", "# a", "status"]
)
NUMBERS = st.floats(-1e140, 1e140)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    names=st.lists(TEXTS, min_size=2, max_size=2, unique=True),
    values=st.lists(
        TEXTS | st.booleans() | st.integers(-2, 2) | NUMBERS, min_size=1, max_size=6, unique_by=value_key
    ),
    number=NUMBERS,
)
@example(names=["=a", "'=a"], values=["=a", "'=a", "-1", -1, "1", 1, " a", "a", "a;=1"], number=1.234)
def test_any_names_and_values_read_back_exactly_and_are_no_formulas(names, values, number):
    definition = StudyDefinition(
        parameters=[
            {"name": names[0], "type": "categorical", "values": values},
            {"name": names[1], "type": "float", "low": -1e140, "high": 1e140},
        ],
        goal={"kind": "metamodel", "effort": "time"},
    )
    rows = [row((value, number), number, time=0.1) for value in values]
    rows += [
        row((values[0], 0.0), number, 3, number**2 / 2, time=2.5),
        row((values[0], 0.0), number, 1, time=1e-9),
    ]
    writer = CsvWriter(definition, outputs=True, summaries=True)
    text = writer.header() + writer.lines(rows)
    again = read_file(text.encode(), definition, ImportOptions()).rows
    assert again == rows and [value_key(each.point[0]) for each in again[:-2]] == list(map(value_key, values))
    for record in csv.reader(io.StringIO(text, newline="")):
        for cell in record:
            assert re.fullmatch(r"-[\d.e+-]+", cell) or not re.search(r"^[\t\r]|(^|[;\t\n])\s*[-=+@]", cell)


def test_only_the_columns_in_use_are_written():
    parameters = [{"name": "n", "type": "float", "low": 0, "high": 1, "step": 0.1}]
    definition = StudyDefinition(parameters=parameters, goal={"kind": "metamodel"})
    assert CsvWriter(definition, outputs=False, summaries=False).header() == "n,output\r\n"
    writer = CsvWriter(definition, outputs=False, summaries=True)
    assert (
        writer.header() + writer.lines([row((0.3,), -1.5, 4, 2.0)])
        == "n,result.n,mean,variance\r\n0.3,4,-1.5,2.0\r\n"
    )


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    names=st.lists(
        TEXTS | st.sampled_from(["seed", "n.mean", "mean.mean", "sd"]), min_size=3, max_size=3, unique=True
    )
)
@example(names=["x", "cost", "wait"])
def test_named_outputs_and_seeds_read_back_exactly(names):
    def again(rows, summaries, **goal):
        definition = StudyDefinition(
            parameters=[{"name": names[0], "type": "bool"}],
            outputs=names[1:],
            goal={"kind": "minimize", "output": names[2], "tolerance": 1, **goal},
        )
        writer = CsvWriter(definition, outputs=True, summaries=summaries, seeds=not summaries)
        return read_file((writer.header() + writer.lines(rows)).encode(), definition, ImportOptions()).rows

    seeded = [
        Row((True,), (1.5, 2.0), seed=2**63 - 1),
        Row((False,), (None, 1e-9), seed=0),
        Row((True,), (1, 7)),
    ]
    assert again(seeded, False, common_random_numbers=True) == seeded
    mixed = [
        Row((True,), (None, 2.0)),
        Row((True,), (1, 2), 3, (4, 5)),
        Row((False,), (None, 7), 2, (None, 0)),
    ]
    assert again(mixed, True) == mixed
