import pytest

from simtell_app.schemas import limits
from tests.spreadsheets.files import S, read, refused, row

CLEAN = "s,rule,output\n5,café,1107.25\n7,fifo,-0.5\n"
ROWS = [row((5, "café"), 1107.25), row((7, "fifo"), -0.5)]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    ("separator", "mark"), [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ",")]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_reads_alike(encoding, separator, mark, line_end):
    text = ("Runs; May, 2030\n\n" + CLEAN.replace(",", separator).replace(".", mark)).replace("\n", line_end)
    assert read(text.encode(encoding)) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        " S ,Rule\u00a0,OUTPUT \n5, Café ,1107.25\n7,FIFO, -0.5",
        ",s,rule,output\n0,5.0,café,1.10725e+03\n1,7.0,fifo,-.5\n",
        '"","s","rule","output"\n"1",5,"café",1107.25\n"2",7,"fifo",-0.5\n',
        '"s","rule","output"\n"1",5,"café",1107.25\n"2",7,"fifo",-0.5\n',
        "s\trule\toutput\n1\t5\tcafé\t1107.25\n2\t7\tfifo\t-0.5\n",
        'n,output,note,rule,s,time\n1,1107.25,"a,\nb",café,5,noon\n2,-0.5,,fifo,7\n',
        "s,rule,output\n\n5,cafe\u0301,1107.25,\n,,\n  \ns,rule,output\n7,fifo,−0.5\n,,,\n",
        's,rule,output\n5,café,"1107,25"\n7,fifo,"-0,5"\n',
        's, rule, output\n5, "café", "1,107.25"\n7, "fifo", -0.5\n',
        "sep=;\ns;rule;output\n5,0;café;1.107,25\n7;fifo;-0,5\n",
        "s;rule;output\n5;café;1\u00a0107,25\n7;fifo;-0,5\n",
        '"Best" runs\ns,5\n' + CLEAN,
    ],
)
def test_untidy_files_read_as_the_clean_one(text):
    assert read(text) == ROWS


@pytest.mark.parametrize(
    ("text", "pointer", "words"),
    [
        ("", "", "empty"),
        ("s,rule,output\n\n", "/rows/1", "no results"),
        ("Title\ns,rule,cost,wait\n5,fifo,1,2\n", "/rows/2/output", "output=NAME"),
        ("s,rule,run,note\n5,fifo,1,a\n", "/rows/1/output", "missing"),
        ("s,rule,output\n5,fifo,\n6,fifo,\n", "/rows/2/output", "empty in every row"),
        ("s;output\n5;1\n", "/rows/1/rule", "missing"),
        ("s,rule,output,output\n5,fifo,1,2\n", "/rows/1/output", "Columns 3 and 4"),
        (CLEAN + "5,fifo\n", "/rows/4/output", "cut off"),
        (CLEAN + "5,,1\n", "/rows/4/rule", "empty"),
        (CLEAN + "5.5,fifo,1\n", "/rows/4/s", "levels"),
        (CLEAN + "-1,fifo,1\n", "/rows/4/s", "range"),
        (CLEAN + "5,lifo,1\n", "/rows/4/rule", "not one of the values"),
        (CLEAN + "5,fifo,1,5\n", "/rows/4", "decimal comma"),
        ("s,rule,output\n1,fifo,1,5\n2,fifo,2,5\n", "/rows/2", "decimal comma"),
        ('s,rule,output,note\n5,fifo,1,"open\n6,fifo,2,\n', "/rows/2", "quote"),
        (CLEAN + '5,fifo,"1,5"\n', "/rows/4/output", "decimal mark"),
        (CLEAN + "5,fifo,1e200\n", "/rows/4/output", "at most"),
        (CLEAN + "5,fifo,1e999\n", "/rows/4/output", "too large"),
        *[
            (f"{CLEAN}5,fifo,{x}\n", "/rows/4/output", "not a number")
            for x in ("inf", "1_0", "10²", "5k", "1O", "5%%", "$5€", "(5", "--5", "0:07:30", "-", ".")
        ],
        ("s,rule,n,mean,variance\n5,fifo,2.5,1,1\n", "/rows/2/n", "whole number"),
        ("s,rule,n,mean,variance\n5,fifo,2,1,-1\n", "/rows/2/variance", "0 or more"),
        ("s,rule,n,mean,variance\n5,fifo,2,1,\n", "/rows/2/variance", "empty"),
        ("s,rule,output,n,mean,variance\n5,fifo,1,2,1,1\n", "/rows/2/output", "summary too"),
        (CLEAN.encode("utf-16")[:-1], "", "cut short"),
        (b"PK\x03\x04 and no more", "", "damaged"),
        (b"\xd0\xcf\x11\xe0", "", ".xls"),
        (bytes(range(256)), "/rows/3/s", "missing"),
    ],
)
def test_a_fault_is_refused_with_its_place(text, pointer, words):
    refusal = refused(text)
    assert refusal.pointer == pointer and words in refusal.detail


def test_several_faults_are_reported_at_once():
    errors = refused(CLEAN + "x,fifo,1\n" * 50).errors
    assert [error.pointer for error in errors] == [f"/rows/{row}/s" for row in range(4, 24)]
    assert errors[0].detail.startswith("Row 4, column 's': 'x' is not a number")


@pytest.mark.parametrize(
    ("separator", "cells", "decimal", "first"),
    [
        (",", ["1.234", "7"], None, 1.234),
        (";", ["1,234", "7"], None, 1.234),
        (";", ["1.234", "2.500"], None, 1.234),
        ("\t", ["1,234", "0,125"], None, 1.234),
        (";", ["1.234", "2.000,5"], None, 1234),
        (",", ['"1,234"', '"1,000,000"'], None, 1234),
        (",", ['"1,234"'], "point", 1234),
        (",", ['"1,234"'], "comma", 1.234),
        (",", ['"1,234"'], None, None),
        ("\t", ["1,234"], None, None),
        (";", ["1.234", "987"], None, None),
        (";", ["1.234", "2,5"], None, None),
    ],
)
def test_thousands_or_decimals(separator, cells, decimal, first):
    text = f"s{separator}output\n" + "".join(f"1{separator}{cell}\n" for cell in cells)
    if first is None:
        assert "can mean" in refused(text, [S]).detail
    else:
        assert read(text, [S], decimal=decimal)[0].values == (first,)


def test_an_exact_name_wins():
    both = [S, S | {"name": "S"}]
    assert read("S ,s,output\n1,2,3\n", both) == [row((2, 1), 3)]
    assert read("S,s,output\n1,2,3\n", [S]) == [row((2,), 3)]
    assert refused("s,s ,output\n1,2,3\n", both).pointer == "/rows/1/S"
    assert "several" in refused("AB,output\n1,3\n", [S | {"name": "ab"}, S | {"name": "Ab"}]).detail


def test_a_parameter_keeps_a_data_columns_name():
    assert read("n,result.n,result.mean,variance\n1,2,3,4\n", [S | {"name": "n"}]) == [row((1,), 3, 2, 4)]
    assert read("n,output\n1,2\n", [S | {"name": "N"}]) == [row((1,), 2)]
    assert refused("output\n1\n", [S | {"name": "output"}]).pointer == "/rows/1/result.output"


def test_the_output_column_can_be_named():
    assert read("s,output,Cost,n,mean,variance\n1,2,3,4,5,6\n", [S], output="cost") == [row((1,), 3)]
    assert refused(CLEAN, output="s").pointer == "/output"


def test_outputs_and_summaries_mix():
    text = "s,output,n,mean,variance\n1,2,NA,NA,NA\n1,,3,4,5\n1,,1,6,NaN\n"
    assert read(text, [S]) == [row((1,), 2), row((1,), 4, 3, 5), row((1,), 6, 1)]
    assert refused(text, [S], goal={"common_random_numbers": True}).pointer == "/rows/3/mean"


def test_a_study_in_time_needs_each_rows_time():
    goal = {"effort": "time"}
    assert read("s,output,time\n1,2,3\n", [S], goal) == [row((1,), 2, time=3)]
    assert refused("s,output\n1,2\n", [S], goal).pointer == "/rows/1/time"
    assert refused("s,output,time\n1,2,0\n", [S], goal).pointer == "/rows/2/time"


def test_listed_numbers_match_in_any_spelling():
    size = {"name": "size", "type": "ordinal", "values": [0.5, 2, "007", "large"]}
    rows = read("size;output\n0,50;1\n2,0;1\n7;1\nLarge;1\n", [size])
    assert [each.point for each in rows] == [(0.5,), (2,), ("007",), ("large",)]


def test_an_infeasible_point_is_refused():
    refusal = refused(CLEAN, constraints=[{"terms": {"s": 1}, "max": 6}])
    assert refusal.pointer == "/rows/3/s" and "infeasible" in refusal.detail


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "ROWS_PER_IMPORT", 1)
    assert "Split the file" in refused(CLEAN).detail
