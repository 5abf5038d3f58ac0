import contextlib
import gzip
import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_sfa.data import datasets
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.readers import read_panel
from bayes_sfa.data.storage import fingerprint
from bayes_sfa.errors import SFAError
from bayes_sfa.formulas.design import build_design
from bayes_sfa.formulas.variables import log_derivatives

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
FARMS = datasets.load("ricefarms").frame[["id", "season", "status", "size", "goutput"]].head(60)

words = st.text("abéñ漢 ,;\"'=0", min_size=1, max_size=6).map(lambda text: f"x{text}y")
labels = st.lists(words | st.sampled_from(["007", "7", "1e3", "1.10"]), min_size=1, max_size=4, unique=True)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "panel"


@st.composite
def frames(draw):
    units = ["NA", "ZA", *{" ".join(label.split()) for label in draw(labels)}]
    keys = [(unit, year) for unit in sorted(units) for year in (1999, 2000, 2003)]
    frame = pd.DataFrame(draw(st.permutations(keys)), columns=["unit", "year"])

    def column(values):
        return draw(st.lists(values, min_size=len(frame), max_size=len(frame)))

    frame["x"] = [0.5, *column(st.floats(-1e300, 1e300) | st.just(np.nan))[1:]]
    frame["n"] = column(st.integers(-(2**31) + 99, 2**31 - 99))
    frame["note"] = [unicodedata.normalize("NFC", word) for word in column(words)]
    return frame


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "european": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t", na_rep=".."),
    "stata": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("form", WRITERS)
@settings(quick, max_examples=20)
@given(frame=frames())
def test_writing_then_reading_keeps_every_value_and_label(path, form, frame):
    WRITERS[form](frame, path)
    back = read_panel(path, "unit", "year").frame
    pd.testing.assert_frame_equal(back, frame, check_exact=True, check_dtype=False)


@settings(quick, max_examples=25)
@given(order=st.permutations(range(60)), kept=st.integers(45, 60))
def test_shuffling_rows_changes_nothing(order, kept):
    shuffled = FARMS.iloc[order[:kept]]
    panels = [Panel(frame, "id", "season") for frame in (shuffled, shuffled.sort_index())]
    a, b = (build_design("log(goutput) ~ translog(size) + C(season)", panel) for panel in panels)
    assert a.x.columns == b.x.columns and a.rows.index.equals(b.rows.index)
    np.testing.assert_array_equal(
        np.c_[a.y, a.x.values, a.rows.period], np.c_[b.y, b.x.values, b.rows.period]
    )
    assert fingerprint(panels[0]) == fingerprint(panels[1])
    assert str(panels[0].describe()) == str(panels[1].describe())


@pytest.fixture(scope="module", params=[*WRITERS, "gzip", "xlsx", "rds"])
def whole(request, path):
    if request.param == "gzip":
        return gzip.compress(FARMS.to_csv().encode(), mtime=0)
    if request.param == "xlsx":
        pytest.importorskip("openpyxl")
        FARMS.to_excel(buffer := io.BytesIO())
        return buffer.getvalue()
    if request.param == "rds":
        pytest.importorskip("rdata").write_rds(path, FARMS.astype({"status": "category"}), compression=None)
    else:
        WRITERS[request.param](FARMS, path)
    return path.read_bytes()


@quick
@given(random=st.randoms(use_true_random=True))
def test_damaged_files_raise_only_our_errors(path, whole, random):
    data = bytearray(whole)
    for _ in range(random.randint(1, 3)):
        at, patch = (
            random.randint(0, len(data)),
            random.choice([random.randbytes(2), b'"', b"\n", b",", b"9"]),
        )
        data[at : at + random.choice([0, len(patch), len(patch), len(patch), len(data)])] = patch
    path.write_bytes(data)
    with contextlib.suppress(SFAError):
        panel = read_panel(path, *random.choice([(), ("id", "season")]))
        str(panel.describe())
        build_design("log(goutput) ~ log(size) + status", panel)


PIECES = "size status season log( I( C( translog( center( ) ) ( + + - * : ** / , 0 1 2 1e9 == 'a' ` { } ~ ."


@settings(quick, max_examples=400)
@given(st.lists(st.sampled_from(PIECES.split()), max_size=8))
def test_damaged_formulas_raise_only_our_errors(pieces):
    with contextlib.suppress(SFAError):
        log_derivatives(build_design("goutput ~ " + " ".join(pieces), Panel(FARMS, "id", "season")))


@settings(quick, max_examples=200)
@given(
    st.lists(st.text("0129-/.QM ", max_size=10), min_size=1, max_size=3)
    | st.lists(st.integers() | st.integers(0, 30_000_000) | st.floats(), min_size=1, max_size=3),
    st.sampled_from([None, 2, "year", "week"]),
)
def test_odd_periods_raise_only_our_errors(times, step):
    with contextlib.suppress(SFAError):
        str(Panel(pd.DataFrame({"u": 1, "t": times}), "u", "t", step=step).describe())
