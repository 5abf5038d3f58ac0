"""The first release's tables were all numbers, and the second's had a column of notes. Both uses work."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.noted_table import NotedTable

NOTES = {"K": "", "returns": "sum: K"}
INDEX = pd.MultiIndex.from_product([list(NOTES), ["a", "b"]], names=["input", "firm"])
BY_UNIT = pd.DataFrame({"mean": [0.1, 0.2, 0.3, 0.4], "sd": 0.5}, INDEX)
SAMPLE = BY_UNIT.groupby("input").mean()

AS_NUMBERS = [
    lambda t: t.to_numpy(float),
    lambda t: np.asarray(t * 2),
    lambda t: t.mean(),
    lambda t: t.groupby(level=-1).mean(),
    lambda t: t.T,
    lambda t: t.describe(),
    lambda t: t.unstack(),
    lambda t: t.loc["returns"].astype(float),
    lambda t: t.iloc[-1].mean(),
    lambda t: t.loc[:, "mean"],
    lambda t: t.apply(lambda row: row.sum(), axis=1),
    lambda t: t.to_csv(),
]
WITH_NOTES = [
    lambda t: t["note"],
    lambda t: t.note,
    lambda t: t[["mean", "note"]],
    lambda t: t.loc["returns", "note"],
    lambda t: t.loc["returns"]["note"],
    lambda t: t.iloc[-1]["note"],
    lambda t: t.at[t.index[-1], "note"],
    lambda t: t.round(1).sort_values("mean", ascending=False)["note"],
    lambda t: t[t["mean"] > 0.25]["note"],
    lambda t: t.reset_index()["note"],
    lambda t: t.drop(columns="note"),
    lambda t: t.drop(["note"], axis=1),
    lambda t: [row["note"] for _, row in t.iterrows()],
    lambda t: pd.concat({"first": t, "second": t})["note"],
    lambda t: pickle.loads(pickle.dumps(t))["note"],
    repr,
    lambda t: t._repr_html_(),
]


def assert_same(ours, theirs):
    if isinstance(theirs, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, theirs)
    elif isinstance(theirs, pd.Series):
        pd.testing.assert_series_equal(ours, theirs)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("numbers", [SAMPLE, BY_UNIT], ids=["sample", "unit"])
def test_it_serves_as_a_table_of_numbers_and_as_one_with_notes(numbers):
    table = NotedTable.of(numbers, level="input", note=NOTES)
    noted = numbers.assign(note=numbers.index.get_level_values("input").map(NOTES))
    for use in AS_NUMBERS:
        assert_same(use(table), use(numbers))
    for use in WITH_NOTES:
        assert_same(use(table), use(noted))


def test_notes_are_not_guessed_for_rows_that_mix_them():
    table = NotedTable.of(BY_UNIT, level="input", note=NOTES)
    other = NotedTable.of(BY_UNIT, level="input", note={"K": "", "returns": "1 / (K)"})
    for mixed in [table.groupby("firm").mean(), pd.concat([table, other])]:
        with pytest.raises(KeyError, match="note"):
            mixed["note"]


def test_the_notes_are_exported(tmp_path):
    path = sfa.reporting.export(NotedTable.of(SAMPLE, level="input", note=NOTES), tmp_path / "table.csv")
    assert pd.read_csv(path)["note"].iloc[-1] == "sum: K"
