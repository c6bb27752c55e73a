"""Files as programs and people write them. Each must read as the clean file does."""

import math
import statistics

import pytest
from scipy import stats

from simtell_app.spreadsheets.rows import Row
from tests.spreadsheets.files import RULE, opened, read, refused, row

NURSES = {"name": "nurses", "type": "int", "low": 1, "high": 9}
INTERVAL = {"name": "interval", "type": "float", "low": 5, "high": 12}
CLINIC = [NURSES, INTERVAL]
BODY = "2,7.5,5893.25\n3,6,612\n3,9,700.5\n"
CLEAN = "nurses,interval,cost\n" + BODY
ROWS = [row((2, 7.5), 5893.25), row((3, 6), 612), row((3, 9), 700.5)]
NAMED = {"outputs": ["cost", {"name": "wait", "unit": "min"}], "goal": {"output": "cost"}}


@pytest.mark.parametrize("outputs", [None, ["cost"]])
@pytest.mark.parametrize(
    "header",
    [
        "nurses,interval,cost",
        "# nurses,Interval (min),Cost [$]",
        "No. of nurses,interval_min,Cost in EUR",
        "NumNurses,Interval / min,COST ($/day)",
        "X..nurses,Interval..min.,Cost....",
        "root.nurses,root.interval,root.cost",
        "config/nurses,config/interval,output",
        "nurses,interval,Average cost",
        "nurses,interval,cost\n,min,$",
        "nurses,interval,cost\n[-],[1/h],(EUR)",
        "nurses,interval,cost\npeople,minutes,dollars a day",
    ],
)
def test_headings_are_matched_to_names(header, outputs):
    file = opened(f"{header}\n{BODY}", CLINIC, outputs=outputs)
    assert file.rows == ROWS and file.reply.warnings == file.reply.ignored_columns == []
    assert file.reply.reading.units_row == (2 if "\n" in header else None)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", " "),
        CLEAN.replace(",", "|"),
        "# nurses interval cost\n2.0e+00 7.5e+00 5.89325e+03\n# restarted here\n3 6 612\n3 9 700.5\n",
        "# nurses Interval (min) Cost [$]\n" + BODY.replace(",", " \t "),
        '"nurses" "interval" "cost"\n"1" 2 7.5 5893.25\n"2" 3 6 612\n"3" 3 9 700.5\n',
        "   nurses  interval     cost\n0       2       7.5  5893.25\n"
        "1       3       6.0   612.00\n2       3       9.0   700.50",
        "Clinic, May\n\nNurses   Interval (min)   Total cost\n------   --------------   ----------\n"
        "     2              7,5     5 893,25 \n"
        "     3                6          612\n     3                9        700,5\n",
        "| nurses | interval | cost |\n|---|---|---:|\n| 2 | 7.5 | 5893.25 |\n| 3 | 6 | 612 |\n| 3 | 9 | 700.5 |\n",
        ",Unnamed: 0,Run,Random seed,Date,nurses,interval,cost,Notes\n"
        "0,0,1,71,2030-01-01,2,7.5,5893.25,slow\n1,1,2,72,2030-01-02,3,6,612,\n2,2,3,73,2030-01-03,3,9,700.5,\n",
        "Scenario,Replication,Controls - Nurses,Controls - Interval,Cost\n"
        "001,1,2,7.5,5893.25\n002,1,3,6,612\n003,1,3,9,700.5\n",
        'nurses,interval,cost\n2,7.5 min,"$5,893.25"\n3,6 min, $612.00 \n3,9min,700.5\n',
        "nurses;interval;cost\n2;7,5;5.893,25 €\n3;6;612,00 €\n3;9;700,50\u00a0€\n",
        "nurses;interval;cost\n'2;7.5;CHF 5'893.25\n3;6;CHF 612\n3;9;CHF 700.50\n\x1a",
    ],
)
def test_layouts_and_formats_read_as_the_clean_file(text):
    file = opened(text, CLINIC)
    assert file.rows == ROWS and file.reply.warnings == []


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["8.1%", "-0.7 %", "0", "0.25"], [0.081, -0.007, 0, 0.25]),
        (["8,1%", "100%"], [0.081, 1]),
        (["$5,893", "-$7", "$-7", "($1,200.50)", "$ (3.00)"], [5893, -7, -7, -1200.5, -3]),
        (["R$ 1.234,50", "(2,50)"], [1234.5, -2.5]),
        (["₹1,00,000.5", "12,34,567"], [100000.5, 1234567]),
    ],
)
def test_percentages_and_money(cells, numbers):
    text = "nurses\toutput\n" + "".join(f"1\t{cell}\n" for cell in cells)
    assert [each.values[0] for each in read(text, [NURSES])] == numbers


@pytest.mark.parametrize("cells", [["8.1%", "7.5"], ["5 min", "2 h"], ["5 min", "7"], ["$5", "5 €"]])
def test_a_column_in_two_units_is_refused(cells):
    refusal = refused("nurses,output\n" + "".join(f"1,{cell}\n" for cell in cells), [NURSES])
    assert refusal.pointer == "/rows/3/output" and "one way" in refusal.detail


@pytest.mark.parametrize(
    ("kind", "low", "high", "value"),
    [
        ("float", 0, 1, 0.3),
        ("float", 0.1, 1.5, 0.3),
        ("int", 0, 100, 30),
        ("float", 10, 90, 30),
        ("float", 0, 100, None),
    ],
)
def test_a_parameter_in_percent_follows_its_range(kind, low, high, value):
    share = [{"name": "share", "type": kind, "low": low, "high": high}]
    if value is None:
        assert "can mean 0.3 or 30" in refused("share,y\n30%,1\n", share).detail
    else:
        assert read("share,y\n30%,1\n", share) == [row((value,), 1)]


OUTPUTS = [3.0, 5.0, 10.0, 14.0]
SD = statistics.stdev(OUTPUTS)
HALF_WIDTH = stats.ttest_1samp(OUTPUTS, 0).confidence_interval().high - 8


@pytest.mark.parametrize("outputs", [None, ["cost"]])
@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("nurses,n,mean,std", f"4,8,{SD}"),
        ("nurses,N,Mean,SD", f"4,8,{SD}"),
        ("nurses,Reps,Average,Std. Dev.,Min,Max", f"4,8,{SD},3,14"),
        ("nurses,count,mean,std,min,25%,50%,75%,max", f"4.0,8,{SD},3,4.5,7.5,11,14"),
        (",cost,cost,cost,cost,cost\n,count,mean,std,min,25%\nnurses,,,,,", f"4.0,8,{SD},3,4.5"),
        ("nurses,count,mean,var", f"4,8,{SD**2}"),
        ("nurses,n,mean,sem", f"4,8,{stats.sem(OUTPUTS)}"),
        ("nurses,n,mean,std_error", f"4,8,{stats.sem(OUTPUTS)}"),
        ("nurses,N,Mean,SE Mean", f"4,8,{stats.sem(OUTPUTS)}"),
        ("nurses,n,mean,Standard Error,Standard Deviation", f"4,8,{stats.sem(OUTPUTS)},{SD}"),
        ("nurses,Replications,Average,Half Width", f"4,8,{HALF_WIDTH}"),
        ("nurses,n,mean_cost,sd_cost", f"4,8,{SD}"),
        ("nurses,n_cost,Cost (mean),Cost (SD)", f"4,8,{SD}"),
        ("nurses,N,cost,sd,se", f"4,8,{SD},{stats.sem(OUTPUTS)}"),
        ("nurses,Count of cost,Average of cost,StdDev of cost", f"4,8,{SD}"),
        ("nurses,cost,cost,cost\n,count,mean,std", f"4,8,{SD}"),
        (",cost,cost,cost\n,count,mean,std\nnurses,,,", f"4,8,{SD}"),
        ("Clinic\n,cost,,\n,count,mean,std\nnurses,,,", f"4,8,{SD}"),
    ],
)
def test_a_summary_is_read_whatever_its_spread(header, cells, outputs):
    file = opened(f"{header}\n2,{cells}\n", [NURSES], outputs=outputs)
    assert file.rows == [row((2,), 8, 4, pytest.approx(statistics.variance(OUTPUTS)))]
    assert bool(file.reply.warnings) == ("Half Width" in header or "cost,sd," in header)


@pytest.mark.parametrize(
    ("header", "column", "words"),
    [
        ("mean,sem,x", "n", "needs a count"),
        ("n,mean,error", "variance", "standard deviation or standard error"),
        ("n,mean,sd,std", "std", "could each be"),
        ("n,mean_a,sd_a,mean_b,sd_b", "output", "output=NAME"),
        ("n,mean_a,sd_a,cost", "output", "output=NAME"),
        ("rep1,rep2", "output", "wide=true"),
        ("cost,Interval (min),Interval (h)", "interval", "Columns 3 and 4"),
    ],
)
def test_columns_in_doubt_are_refused(header, column, words):
    parameters = CLINIC if "Interval" in header else [NURSES]
    refusal = refused(f"nurses,{header}\n2" + ",6" * len(header.split(",")) + "\n", parameters)
    assert refusal.pointer == f"/rows/1/{column}" and words in refusal.detail
    assert [column.heading for column in refusal.columns] == ["nurses", *header.split(",")]


def test_one_summary_of_several_can_be_chosen():
    text = "nurses,n,mean_cost,sd_cost,mean_error,std_error\n2,4,8,3,1,2\n"
    assert read(text, [NURSES], output="cost") == [row((2,), 8, 4, 9)]
    assert read(text, [NURSES], output="error") == [row((2,), 1, 4, 4)]


def test_averages_with_no_spread_are_warned_of():
    [warning] = opened("Reps,nurses,cost\n30,2,8\n30,3,9\n", [NURSES], output="cost").reply.warnings
    assert "'Reps' may count several" in warning


OPTUNA = """,number,value,datetime_start,datetime_complete,duration,params_interval,params_nurses,system_attrs_x,state
0,0,5893.25,2030-01-01 10:00:00.1,2030-01-01 10:00:01.1,0 days 00:00:01,7.5,2,1,COMPLETE
1,1,,2030-01-01 10:00:01.1,2030-01-01 10:00:03.1,0 days 00:00:02,8.0,1,2,FAIL
2,2,612.0,2030-01-01 10:00:03.1,2030-01-01 10:00:04.1,0 days 00:00:01,6.0,3,3,COMPLETE
3,3,17.0,2030-01-01 10:00:04.1,2030-01-01 10:00:05.1,0 days 00:00:01,6.0,4,4,PRUNED
4,4,,2030-01-01 10:00:05.1,2030-01-01 10:00:06.1,0 days 00:00:01,,5,5,FAIL
5,5,700.5,2030-01-01 10:00:06.1,2030-01-01 10:00:07.1,0 days 00:00:01,9.0,3,6,COMPLETE
6,6,,2030-01-01 10:00:07.1,,,,,7,RUNNING
"""
AX = """trial_index,arm_name,trial_status,generation_node,cost,nurses,interval
0,0_0,COMPLETED,Sobol,5893.25,2,7.5
1,1_0,FAILED,Sobol,0,1,8
2,2_0,COMPLETED,Sobol,612,3,6
3,3_0,EARLY_STOPPED,MBM,17,4,6
4,4_0,ABANDONED,MBM,,5,6
5,5_0,COMPLETED,MBM,700.5,3,9
6,6_0,CANDIDATE,MBM,,5,6
"""


@pytest.mark.parametrize("outputs", [None, ["cost"]])
@pytest.mark.parametrize("text", [OPTUNA, AX], ids=["Optuna", "Ax"])
def test_a_table_of_trials_gives_its_complete_rows_and_its_failures(text, outputs):
    file = opened(text, CLINIC, outputs=outputs)
    assert [each for each in file.rows if not each.error] == ROWS
    assert [each.point for each in file.rows if each.error] == [(1, 8)]
    assert (file.reply.skipped, file.reply.warnings) == (3, [])


def test_optunas_objectives_and_attributes_are_named_outputs():
    text = "number,{},params_nurses,user_attrs_wait,state\n0,612,3,2.5,COMPLETE\n"
    expected = [Row((3,), (612, 2.5))]
    assert read(text.format("values_cost"), [NURSES], **NAMED) == expected
    assert read(text.format("values_0"), [NURSES], columns={"values_0": "cost"}, **NAMED) == expected
    for heading in ("value", "value_cost"):
        assert read(text.format(heading), [NURSES]) == [row((3,), 612)]
    stacked = (
        "number,value,datetime_complete,params,user_attrs,state\n,,,nurses,wait,\n0,612,,3,2.5,COMPLETE\n"
    )
    assert read(stacked, [NURSES]) == [row((3,), 612)]


def test_a_state_that_is_a_setting_is_no_status():
    file = opened("nurses,state,cost\n2,running,1\n2,idle,2\n", [NURSES])
    assert len(file.rows) == 2 and "'state' varies" in file.reply.warnings[0]


@pytest.mark.parametrize("cell", ["", " ", "NA", "NaN", "nan", "#N/A", "<NA>", "null", "#DIV/0!"])
def test_an_absent_output_is_a_failed_run(cell):
    failed, *rows = read(f"nurses,interval,cost\n1,5,{cell}\n{BODY}", CLINIC)
    assert rows == ROWS and failed.point == (1, 5) and "'cost' was" in failed.error


@pytest.mark.parametrize(
    ("footer", "count"),
    [
        ("Average,,2401.92", 1),
        ("\n,Mean:,2401.92\n,Std dev,3023.9", 2),
        ("All,,2401.92", 1),
        ("Mittelwert,7.5,2401.92", 1),
        ("Grand Total,,7205.75\nMade by the planning office, May 2030", 2),
        (",,2401.9", 1),
        (",,7205.75", 1),
        ("2.67,7.5,2401.92", 1),
        ("(3 rows)", 1),
    ],
)
def test_a_footer_is_left_out_and_counted(footer, count):
    file = opened(f"{CLEAN}{footer}\n", CLINIC)
    assert file.rows == ROWS and file.reply.footer_rows == count


def test_subtotals_are_left_out_wherever_they_stand():
    text = "run,nurses,cost\n1,2,5\n2,2,7\nAverage,2,6\n3,4,1\n,4 Average,1\n4,5,9\n"
    assert [each.values[0] for each in read(text, [NURSES])] == [5, 7, 1, 9]


def test_a_run_is_not_mistaken_for_a_footer():
    assert len(read("demand,nurses,cost\nlow,2,5\nhigh,4,7\naverage,2,6\n", [NURSES])) == 3
    assert len(read("rule,cost\nfifo,5\nfifo,7\nmean,6\n", [RULE | {"values": ["fifo", "mean"]}])) == 3
    assert refused("rule,cost\nfifo,5\nfifo,7\nmax wait,9\n", [RULE]).pointer == "/rows/4/rule"
    assert refused("rule,cost\nlifo,NA\nfifo,7\n", [RULE]).pointer == "/rows/2/rule"
    assert refused(CLEAN + ",,650\n", CLINIC).pointer == "/rows/5/nurses"
    assert (
        len(read("nurses,cost,days\r\r\n2,5,30\r\r\n4,7,30\r\r\n3,6,30\r\r\n", [NURSES], output="cost")) == 3
    )
    assert len(read("nurses,cost,days\n2,5,30\n4,7,30\n\n3,9,30\n", [NURSES], output="cost")) == 3
    assert len(read("nurses,cost\n2,5\n2,7\n\n2,6\n", [NURSES])) == 3
    assert len(read("nurses,cost\n2,5\n4,7\n\n3,6\n", [NURSES])) == 2
    centre = opened("nurses,cost\n2,5\n4,7\n3,6\n", [NURSES])
    assert len(centre.rows) == 3 and "Row 4 counts as a run" in centre.reply.warnings[0]


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("rep1,rep2,rep3", {"wide": True}),
        ("1,2,3", {"wide": True}),
        ("Run 1,Run 2,Run 3", {"wide": True, "outputs": ["cost"]}),
        ("cost,cost.1,cost.2", {"wide": True}),
        ("cost,cost,cost", {"wide": True, "outputs": ["cost"]}),
        ("cost_1,cost_2,cost_3", {"wide": True, "output": "cost"}),
        ("Mon,Tue,Wed", {"wide": True}),
        ("a,b,c", {"columns": dict.fromkeys("abc", "output")}),
    ],
)
def test_a_column_per_replication(header, options):
    file = opened(f"nurses,{header},Mean\n2,5,6,10,7\n3,8,NA,,8\n", [NURSES], **options)
    assert file.rows[:4] == [row((2,), 5), row((2,), 6), row((2,), 10), row((3,), 8)]
    assert [bool(each.error) for each in file.rows[4:]] == [True]
    assert (file.reply.ignored_columns, file.reply.warnings) == (["Mean"], [])


def test_the_replications_of_named_outputs_pair_up_by_number():
    text = "nurses,cost_1,cost_2,wait_2,wait_1\n2,5,6,0.2,0.1\n"
    assert read(text, [NURSES], wide=True, **NAMED) == [Row((2,), (5, 0.1)), Row((2,), (6, 0.2))]
    assert "output=NAME" in refused(text, [NURSES], wide=True).detail
    assert "pair up" in refused(text.replace("wait_2", "wait_3"), [NURSES], wide=True, **NAMED).detail


def shares(kind, high):
    return [{"name": name, "type": "float", "low": 0, "high": high, **kind} for name in "abc"]


@pytest.mark.parametrize("goal", [{}, {"kind": "minimize", "tolerance": 1}])
@pytest.mark.parametrize(
    ("total", "cells", "exact"),
    [
        (100, "33.33,33.33,33.33", [100 / 3] * 3),
        (100, "66.7,16.7,16.7", [200 / 3, 50 / 3, 50 / 3]),
        (1, "0.33,0.33,0.33", [1 / 3] * 3),
        (1, "0.10000000149,0.20000000298,0.69999998808", [0.1, 0.2, 0.7]),
        (100, "33.3,33.3,33.1", None),
        (100, "33,33,33", None),
        (1, "0.3,0.3,0.3", None),
    ],
)
def test_shares_that_miss_their_sum_by_rounding(total, cells, exact, goal):
    study = shares({}, total), goal, [{"terms": dict.fromkeys("abc", 1), "min": total, "max": total}]
    if exact is None:
        assert "infeasible" in refused(f"a,b,c,y\n{cells},1\n", *study).detail
    else:
        [found] = read(f"a,b,c,y\n{cells},1\n", *study)
        assert found.point == pytest.approx(exact) and math.fsum(found.point) == pytest.approx(
            total, rel=1e-12
        )


@pytest.mark.parametrize(
    ("parameter", "cell", "value"),
    [
        ({"type": "float", "low": 0, "high": 0.3}, "0.30000001192", 0.3),
        ({"type": "float", "low": 0, "high": 2 / 3}, "0.6667", 2 / 3),
        ({"type": "ordinal", "values": [0.1, 1 / 3]}, "0.10000000149", 0.1),
        ({"type": "categorical", "values": [1, 1 / 3, 0.1]}, "0.333", 1 / 3),
        ({"type": "float", "low": 0, "high": 0.3}, "0.301", None),
        ({"type": "float", "low": 0, "high": 0.26}, "0.3", None),
    ],
)
def test_a_value_that_misses_a_bound_by_rounding(parameter, cell, value):
    arguments = f"x,y\n{cell},1\n", [{"name": "x", **parameter}]
    assert read(*arguments) == [row((value,), 1)] if value else "outside" in refused(*arguments).detail


FIVE = "nurses,interval,shift,cost,wait\n2,7,odd,5893.25,3.5\n"


@pytest.mark.parametrize(
    "end", ["2,7,even,58", "2,7,even,58\n", "2,7,even,58\n3,7,odd,600,2\n", "2,7,ev", "2"]
)
def test_a_row_that_is_cut_off_is_refused(end):
    refusal = refused(FIVE + end, CLINIC, output="cost")
    assert refusal.pointer.startswith("/rows/3/") and "cut off" in refusal.detail


def test_rows_may_leave_out_remarks():
    text = "nurses,interval,cost,note\n2,7.5,5893.25,slow\n3,6,612\n3,9,700.5"
    assert read(text, CLINIC) == read(text + "\n", CLINIC) == ROWS
    assert (
        "cut off"
        in refused("nurses interval cost wait\n2 7 1 2\n2 7 3\n2 7 4\n", CLINIC, output="cost").detail
    )


def test_an_ignored_column_that_varies_is_warned_of():
    text = "run,nurses,interval,shift,site,cost\n1,2,7,odd,A,1\n2,3,7,odd,A,2\n3,2,7,even,A,3\n"
    reply = opened(text, CLINIC).reply
    assert reply.ignored_columns == ["run", "shift", "site"]
    [warning] = reply.warnings
    assert "column 'shift' varies" in warning and "Rows 2 and 4" in warning
    assert opened(text, CLINIC, columns={"shift": None}).reply.warnings == []


def test_a_long_table_of_several_measures_is_refused():
    refusal = refused("nurses,Data Item,Value\n2,cost,600\n2,wait,3\n", [NURSES])
    assert refusal.pointer == "/rows/1/Data Item" and "'cost', 'wait'" in refusal.detail


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Staff,Gap,Spent\n" + BODY, {"staff": "nurses", "Gap": "interval"}),
        ("Runs, May, 2030\ninterval,nurses,\n" + BODY, {"#1": "nurses", "#2": "interval", "#3": "output"}),
        (BODY, {"#1": "nurses", "#2": "interval", "#3": "output"}),
        ("nurses,interval,a,output\n" + BODY.replace("\n", ",0\n"), {"a": "output"}),
        ("nurses,interval,a,b\n" + BODY.replace("\n", ",0\n"), {"b": None}),
    ],
)
def test_columns_can_be_mapped(text, columns):
    assert read(text, CLINIC, columns=columns) == ROWS


def test_a_mapped_spread_overrides_its_heading():
    assert read(
        "nurses,k,m,std\n2,4,8,3\n", [NURSES], columns={"k": "n", "m": "mean", "std": "std_error"}
    ) == [row((2,), 8, 4, 36)]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"Staff": "nurses"}, "no column 'Staff'"),
        ({"#9": None}, "no column '#9'"),
        ({"cost": "doctors"}, "no column as 'doctors'"),
        ({"nurses": "interval", "cost": "interval"}, "Columns 1 and 3"),
    ],
)
def test_a_map_that_does_not_fit_is_refused(columns, words):
    assert words in refused(CLEAN, CLINIC, columns=columns).detail


def test_named_outputs_have_a_column_each():
    file = opened("Wait (h),nurses,Cost\n0.5,2,600\n,3,610\n0.7,4,NA\n", [NURSES], **NAMED)
    assert file.rows[:2] == [Row((2,), (600, 0.5)), Row((3,), (610, None))] and file.rows[2].error
    assert "has 'wait' in min" in file.reply.warnings[0]
    assert read("nurses,cost,wait_min,wait_max\n2,600,1,9\n", [NURSES], **NAMED) == [Row((2,), (600, None))]
    assert read("nurses,spent,wait\n2,600,1\n", [NURSES], output="spent", **NAMED) == [Row((2,), (600, 1))]
    assert refused("nurses,spent,wait\n2,600,1\n", [NURSES], **NAMED).pointer == "/rows/1/cost"
    assert refused("nurses,cost,wait\n2,600,1\n", [NURSES], output="wait", **NAMED).pointer == "/output"


@pytest.mark.parametrize(
    "text",
    [
        "nurses,n,cost.mean,cost.variance,wait.mean,wait.variance\n2,4,600,9,3,0.25\n",
        "nurses,n,cost,cost_sd,wait,wait_se\n2,4,600,3,3,0.25\n",
        ",cost,cost,cost,wait,wait,wait\n,count,mean,std,count,mean,std\nnurses,,,,,,\n2,4,600,3,4,3,0.5\n",
        ",,Cost,,Wait,\nnurses,n,Mean,SD,Mean,SD\n2,4,600,3,3,0.5\n",
    ],
)
def test_summaries_of_named_outputs(text):
    assert read(text, [NURSES], **NAMED) == [Row((2,), (600, 3), 4, (9, 0.25))]


def test_booleans_in_any_language():
    cells = ["True", "FALSE", "1", "0.0", "yes", "WAHR", "faux"]
    rows = read("on,y\n" + "".join(f"{cell},1\n" for cell in cells), [{"name": "on", "type": "bool"}])
    assert [repr(each.point[0]) for each in rows] == [
        "True",
        "False",
        "True",
        "False",
        "True",
        "True",
        "False",
    ]
    assert "neither" in refused("on,y\n2,1\n", [{"name": "on", "type": "bool"}]).detail


def test_rows_outside_the_space_are_refused_skipped_or_kept():
    arguments = CLEAN + "12,6,1\n8,11,2\n", CLINIC, {}, [{"expression": "nurses * interval <= 50"}]
    assert [error.pointer for error in refused(*arguments).errors] == ["/rows/5/nurses", "/rows/6/nurses"]
    skipped, kept = opened(*arguments, outside="skip"), opened(*arguments, outside="keep")
    assert (skipped.rows, skipped.reply.outside, skipped.reply.skipped) == (ROWS, 2, 2)
    assert (kept.rows, kept.reply.outside, kept.reply.skipped) == (
        [*ROWS, row((12, 6), 1), row((8, 11), 2)],
        2,
        0,
    )
    assert "not a number" in refused(CLEAN + "many,6,1\n", CLINIC, outside="skip").detail
