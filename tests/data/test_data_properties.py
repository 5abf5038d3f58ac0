import contextlib
import gzip
import io
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from workbooks import WORKBOOKS, cells_of, pack

from bayes_sfa.data import datasets
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.readers import read_panel
from bayes_sfa.data.storage import fingerprint
from bayes_sfa.errors import DataError, SFAError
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


def workbook(form):
    def write(frame, path):
        pytest.importorskip("python_calamine")
        WORKBOOKS[form](cells_of(frame), path)

    return write


def factors(frame, path):
    wordy = dict.fromkeys(frame.select_dtypes("str"), "category")
    pytest.importorskip("rdata").write_rds(path, frame.astype(wordy), compression=None)


FURTHER = {
    **{form: workbook(form) for form in WORKBOOKS},
    "spaces": lambda frame, path: frame.to_csv(path, index=False, sep=" ", na_rep="NA"),
    "stata 12": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, path, row_compress=True),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "por": pyreadstat.write_por,
    "xport": pyreadstat.write_xport,
    "rds": factors,
}
PERIODS = [
    lambda t: 1990 + t,
    lambda t: f"{2019 + t // 4}Q{t % 4 + 1}",
    lambda t: f"wave{t + 8}",
    lambda t: f"{1950 + 5 * t}-{1954 + 5 * t}",
    lambda t: pd.Timestamp(1998 + t, 12, 31),
]
SEEDS = [range(2), pytest.param(range(2, 100), marks=pytest.mark.validate)]


def random_panel(rng, form):
    """A frame with random types, labels and periods, and the number of each row's period."""
    letters = list("ab,;'1" + {"por": "", "stata 12": "é"}.get(form, "é漢"))
    names = [f"u{''.join(rng.choice(letters, 3))}{i}" for i in range(4)]
    units = [names, ["007", "7", "NA", "1e3"], [3, 10, 200, 10**9]][rng.integers(3)]
    numbers = np.tile([0, 1, *rng.choice(np.arange(2, 9), 2, replace=False)], 4)
    period = PERIODS[rng.integers(len(PERIODS) - (form == "rds"))]  # rdata cannot write dates.
    kinds = [
        lambda: np.r_[0.5, rng.normal(size=15) * 10.0 ** rng.integers(-9, 9)],
        lambda: np.where(rng.random(16) < 0.3, np.nan, rng.integers(-999, 999, 16) / 16),
        lambda: rng.integers(-(10**9), 10**9, 16),
        lambda: rng.choice(names, 16),
    ]
    columns = {f"V{j}": kinds[rng.integers(len(kinds))]() for j in range(4)}
    frame = pd.DataFrame({"ID": np.repeat(units, 4), "T": [period(int(t)) for t in numbers], **columns})
    order = rng.permutation(16)
    return frame.take(order).reset_index(drop=True), numbers[order]


@pytest.mark.parametrize("seeds", SEEDS, ids=["few", "many"])
@pytest.mark.parametrize("form", WRITERS | FURTHER)
def test_random_panels_come_back_equal(path, form, seeds):
    for seed in seeds:
        frame, numbers = random_panel(np.random.default_rng(seed), form)
        (WRITERS | FURTHER)[form](frame, path)
        panel = read_panel(path, "ID", "T", encoding="cp1252" if form == "stata 12" else None)
        back = panel.frame.apply(lambda c: c.astype("str") if c.dtype == "category" else c)
        assert [c.dtype.kind in "if" for _, c in back.items()] == [
            c.dtype.kind in "if" for _, c in frame.items()
        ]
        # A portable file writes its numbers in base 30.
        exactness = {"rtol": 1e-12, "atol": 0} if form == "por" else {"check_exact": True}
        pd.testing.assert_frame_equal(back, frame, check_dtype=False, **exactness)
        np.testing.assert_array_equal(panel._rows.period, numbers[panel._order])


@pytest.mark.parametrize(
    "seeds", [range(4), pytest.param(range(4, 400), marks=pytest.mark.validate)], ids=["few", "many"]
)
@pytest.mark.parametrize("form", ["stata", *FURTHER])
def test_changed_bytes_give_a_panel_or_a_data_error(path, form, seeds):
    (WRITERS | FURTHER)[form](random_panel(np.random.default_rng(0), form)[0], path)
    whole = path.read_bytes()
    # Within an archive the change is made to a part, or its checksum would catch every one.
    archive = zipfile.ZipFile(io.BytesIO(whole)) if whole.startswith(b"PK") else None
    for seed in seeds:
        rng = np.random.default_rng(seed)
        parts = {name: archive.read(name) for name in archive.namelist()} if archive else {"": whole}
        name = max(parts, key=lambda name: len(parts[name]) * rng.random() ** 4)
        data = bytearray(parts[name])
        for at in rng.integers(len(data), size=rng.integers(1, 4)):
            data[at] = rng.choice([0, 127, 255, ord("9"), rng.integers(256)])
        parts[name] = bytes(data[: rng.integers(len(data))] if seed % 8 == 3 else data)
        pack(path, parts) if archive else path.write_bytes(parts[name])
        with contextlib.suppress(DataError):
            str(read_panel(path, *["ID", "T"][: seed % 2 * 2]).describe())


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
