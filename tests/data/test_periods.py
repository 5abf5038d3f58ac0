import pandas as pd
import pytest

from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError, SFAWarning
from bayes_sfa.formulas.design import build_design


def panel_of(labels, step=None):
    frame = pd.DataFrame({"unit": "a", "time": labels, "y": range(len(labels))})
    return Panel(frame.iloc[::-1], "unit", "time", step=step)


@pytest.mark.parametrize(
    ("labels", "step", "periods", "words"),
    [
        ([1998, 1999, 2001], None, [0, 1, 3], "1 year"),
        ([1998.0, 1999.0, 2001.0], None, [0, 1, 3], "1 year"),
        ([98, 99, 0, 2], None, [0, 1, 2, 4], "1 year"),
        (["98", "99", "01"], None, [0, 1, 3], "1 year"),
        ([90, 95, 0, 5], None, [0, 1, 2, 3], "5 years"),
        (list(range(100)), None, list(range(100)), "1"),
        (["1998/99", "1999/00", "2001/02"], None, [0, 1, 3], "1 year"),
        (["2000-01", "2001-02", "2002-03"], None, [0, 1, 2], "1 year"),
        (["98/99", "99/00", "00/01"], None, [0, 1, 2], "1 year"),
        (["2019Q4", "2020q1", "2020-Q3"], None, [0, 1, 3], "1 quarter"),
        (["Q4 2019", "Q1 2020"], None, [0, 1], "1 quarter"),
        ([20194, 20201, 20203], None, [0, 1, 3], "1 quarter"),
        ([2019.75, 2020.0, 2020.5], None, [0, 1, 3], "1 quarter"),
        (["2019H2", "2020H1"], None, [0, 1], "1 half-year"),
        (["2019-12", "2020-01", "2020-03"], None, [0, 1, 3], "1 month"),
        (["2019M12", "2020M1", "2020M10"], None, [0, 1, 10], "1 month"),
        (["Dec 2019", "January 2020"], None, [0, 1], "1 month"),
        ([201912, 202001, 202003], None, [0, 1, 3], "1 month"),
        ([201904, 202001, 202003], "quarter", [0, 1, 3], "1 quarter"),
        ([20191231, 20201231, 20221231], None, [0, 1, 3], "1 year"),
        (["2020-01-31", "2020-02-29", "2020-04-30"], None, [0, 1, 3], "1 month"),
        (["2020-01-31", "2020-02-28", "2020-03-31"], None, [0, 1, 2], "1 month"),
        (["31/03/2020", "30/06/2020", "31/12/2020"], None, [0, 1, 3], "1 quarter"),
        (["3/31/2020", "6/30/2020"], None, [0, 1], "1 quarter"),
        (["01jan2020", "01jan2021"], None, [0, 1], "1 year"),
        (pd.to_datetime(["2020-01-06", "2020-01-13", "2020-01-27"]), None, [0, 1, 3], "1 week"),
        (pd.to_datetime(["2019-06-15", "2020-07-02", "2022-06-03"]), "year", [0, 1, 3], "1 year"),
        (pd.date_range("2020", periods=3, freq="YS", tz="Asia/Tokyo"), None, [0, 1, 2], "1 year"),
        (pd.PeriodIndex(["2019Q4", "2020Q1", "2020Q3"], freq="Q"), None, [0, 1, 3], "1 quarter"),
        (["2019-3", "2019-4", "2020-1"], "quarter", [0, 1, 2], "1 quarter"),
        (["2019-3", "2019-4", "2020-1"], "month", [0, 1, 10], "1 month"),
        (["2019-4", "2020-1"], "quarter", [0, 1], "1 quarter"),
        (["2019-01", "2019-04", "2020-01"], "quarter", [0, 1, 4], "1 quarter"),
        (["2019-01", "2019-04", "2020-01"], None, [0, 1, 4], "1 quarter"),
        (["2/2019", "1/2020", "2/2020"], "half-year", [0, 1, 2], "1 half-year"),
        ([43100, 43465, 43830, 44196, 44561], None, [0, 1, 2, 3, 4], "1 year"),
        ([43101, 43132, 43160], None, [0, 1, 2], "1 month"),
        ([43100, 43470, 44190], "year", [0, 2, 3], "1 year"),
        ([43100, 43107, 43121], None, [0, 1, 3], "7"),
        (["1990-1994", "1995-1999", "2005-2009"], None, [0, 1, 3], "5 years"),
        (["1990–94", "2000–04"], None, [0, 2], "5 years"),
        (["2000-04", "2005-09"], None, [0, 1], "5 years"),
        (["1990-1995", "1995-2000"], None, [0, 1], "5 years"),
        (["1990-1992", "1991-1993"], None, [0, 1], "1 year"),
        ([1990, 1995, 2005], None, [0, 1, 3], "5 years"),
        ([1990, 1995, 2005], 1, [0, 5, 15], "1 year"),
        (["2020Q1", "2020Q3"], 1, [0, 2], "1 quarter"),
        (["8", "9", "10"], None, [0, 1, 2], "1"),
        (["wave 9", "wave 10", "wave 12"], None, [0, 1, 3], "1"),
        (pd.Categorical(["9", "10", "12"]), None, [0, 1, 3], "1"),
        (pd.Categorical(["pre", "post"], ["pre", "post"], ordered=True), None, [0, 1], "1"),
    ],
)
def test_periods_are_ordered_and_numbered(labels, step, periods, words):
    panel = panel_of(labels, step)
    design = build_design("y ~ 1", panel)
    assert design.y.tolist() == list(range(len(labels)))
    assert design.rows.period.tolist() == periods
    assert design.rows.periods.to_dict() == dict(zip(periods, labels, strict=True))
    assert panel.describe().facts["Step"] == f"{words} ({'given' if step else 'inferred'})"


@pytest.mark.parametrize(
    ("labels", "step", "message"),
    [
        (["01/02/2020", "01/03/2020"], None, "day or the month first.*date_format"),
        (["01/02/20", "01/03/20"], None, "which part is the day"),
        (["2020-02-30", "2020-03-30"], None, "'2020-02-30'"),
        ([2017, 2018, 20019], None, "2017 to 2018, and also 20019"),
        ([2018, 20019], None, "also 20019"),
        ([2017, 2018, 19], None, "also 19"),
        ([1, 2, 3, 500], None, "from 3 to 500.*step=1"),
        ([1, 2, 30_000], 1, "limit is 10,000"),
        ([201901, 201904, 202001], None, "step='quarter' or step='month'"),
        (["2019-1", "2019-4", "2020-1"], None, "'2019-4' could name a quarter or a month"),
        ([43100, 43465, 43830, 44196], 1, "serial dates, 2017-12-31 to 2020-12-31, so step needs a unit"),
        ([43100, 43110, 43481], None, 'serial dates.*step="year"'),
        (["1990-1994", "1995-1997"], None, "all of one length"),
        ([201951, 201952, 202001], None, "201951"),
        ([2020.1, 2020.2], None, "whole numbers"),
        (pd.to_datetime(["2019-06-15", "2020-07-02", "2021-06-03"]), None, 'step="year"'),
        (pd.to_datetime(["2019-01-01", "2020-01-01"]), 1, "needs a unit"),
        (["dry", "wet"], None, "cannot be put in order"),
        (["2019", "2020", "later"], None, "order: 'later'"),
        (["2020Q1", "2020-Q1"], None, "duplicates"),
        ([1990, 1995, 1997], 5, "1997 is not a whole number of steps"),
        ([1990, 1991], "month", "cannot be counted in months"),
        ([1990, 1991], 0, "positive whole number"),
    ],
)
def test_doubtful_periods_are_refused(labels, step, message):
    with pytest.raises(DataError, match=message):
        panel_of(labels, step)


@pytest.mark.parametrize("labels", [["01/2019", "02/2019", "01/2020"], ["2019-01", "2019-02", "2020-01"]])
def test_two_digits_after_a_year_are_a_month_with_a_warning_if_they_could_be_a_quarter(labels):
    with pytest.warns(SFAWarning, match="step='quarter' or step='month'. For now it is read as a month"):
        assert panel_of(labels).describe().facts["Periods"].endswith("read as months")


def test_a_trend_does_not_jump_at_the_turn_of_a_century_or_a_year():
    assert build_design("y ~ time", panel_of([98, 99, 0])).x.values[:, 1].tolist() == [1998, 1999, 2000]
    with pytest.raises(DataError, match="For a trend, add a numeric column"):
        build_design("y ~ time", panel_of([201911, 201912, 202001]))
