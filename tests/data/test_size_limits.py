"""Input past the limits is refused in a process that cannot have more than 2 GB."""

import gzip
import json
import os
import re
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from workbooks import WORKBOOKS, cells_of, pack

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the memory cap")

CAPPED = """
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import numpy as np, pandas as pd
from bayes_sfa.formulas.design import build_design
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.readers import read_panel
from bayes_sfa.errors import SFAError

i = np.arange(200_000)
frame = pd.DataFrame({"u": i // 10, "t": 2010 + i % 10, "y": np.sin(i), "x": np.cos(i)})
frame = frame.assign(g=i % 900, h=i % 899)
panel = Panel(frame, "u", "t")
many = [f"I(x + {k})" for k in range(40)]
jobs = {path.name: lambda path=path: read_panel(path) for path in pathlib.Path(sys.argv[1]).iterdir()}
for name, terms in {
    "continuous category": "C(x)",
    "many dummies": "C(g)",
    "crossed categories": "C(g) * C(h)",
    "product": " * ".join(many),
    "power": "(" + " + ".join(many) + ")**20",
    "long formula": " + ".join(many * 100),
}.items():
    jobs[name] = lambda terms=terms: build_design("y ~ " + terms, panel)
jobs["mistyped year"] = lambda: Panel(frame.assign(t=frame.t.mask(i == 9, 20019)), "u", "t")
jobs["span"] = lambda: Panel(frame.assign(t=i % 10 * 10**12), "u", "t", step=1)
messages = {}
for name, job in jobs.items():
    try:
        job()
    except SFAError as error:
        messages[name] = str(error)
print(json.dumps(messages))
"""

SMALL = cells_of(pd.DataFrame({"a": [1, 2], "b": [3, 4], "c": [5, 6]}))
EXPECTED = {
    "large.csv": "larger than the limit of 500 MB",
    "packed.csv.gz": "unpacked, is larger than the limit of 500 MB",
    "packed.xlsx": "unpacked, is larger than the limit of 200 MB",
    "long.csv": "5,000,001 rows, and the limit is 5,000,000",
    "wide.csv": "30,000 columns",
    "long.parquet": "6,000,000 rows",
    "repeated.parquet": "unpacked, is larger",
    "long.dta": "2,000,000,000 rows",
    "far.xlsb": "delete any cell far from the table",
    "continuous category": "200,000 different values",
    "many dummies": "900 terms on 200,000 rows",
    "crossed categories": "809,100 terms",
    "product": "too many terms",
    "power": "too many terms",
    "long formula": "the limit is 10,000",
    "mistyped year": "also 20019",
    "span": "limit is 10,000 steps",
}


def write_files(folder):
    with open(folder / "large.csv", "wb") as file:
        file.truncate(3 * 10**9)
    (folder / "packed.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 10**6) * 750)
    with zipfile.ZipFile(folder / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("[Content_Types].xml", "")
        with book.open("xl/workbook.xml", "w") as part:
            for _ in range(201):
                part.write(b" " * 10**6)
    (folder / "long.csv").write_bytes(b"a,b\n" + b"1,2\n" * 5_000_001)
    (folder / "wide.csv").write_text(",".join(f"c{j}" for j in range(30_000)) + "\n" + "1," * 29_999 + "1\n")
    pq.write_table(pa.table({"a": np.zeros(6_000_000, dtype="int8")}), folder / "long.parquet")
    repeated = pa.DictionaryArray.from_arrays(np.zeros(30_000, dtype="int32"), ["x" * 100_000])
    pq.write_table(
        pa.table({"a": repeated}), folder / "repeated.parquet", store_schema=False, write_statistics=False
    )
    pd.DataFrame({"a": [1.0]}).to_stata(folder / "long.dta", version=114, byteorder="<")
    with open(folder / "long.dta", "r+b") as file:
        file.seek(6)
        file.write(struct.pack("<I", 2 * 10**9))
    WORKBOOKS["xlsb"](SMALL | {(2**20 - 1, 2**14 - 1): "end"}, folder / "far.xlsb")


def write_slow_files(folder):
    for form, far in {"xlsx": (2**20, 2**14), "ods": (2**20, 2**14), "xls": (2**16, 2**8)}.items():
        WORKBOOKS[form](SMALL | {(far[0] - 1, far[1] - 1): "end"}, folder / f"far.{form}")
    WORKBOOKS["xlsb"](SMALL | {(2**20 - 1, 90): "end"}, folder / "nearer.xlsb")
    WORKBOOKS["xlsx"]({(i, i): 1 for i in range(8_000)}, folder / "diagonal.xlsx")
    spaces = " " * 201 * 10**6
    pack(folder / "packed.xlsb", {"[Content_Types].xml": "", "xl/workbook.bin": spaces})
    pack(folder / "packed.ods", {"mimetype": "spreadsheet", "content.xml": spaces})
    long = pd.DataFrame({"a": np.zeros(5_000_001)})
    pyreadstat.write_xport(long, folder / "long.xpt")
    pyreadstat.write_por(long, folder / "long.por")
    pyreadstat.write_sav(long, folder / "long.zsav", compress=True)
    repeated = pd.DataFrame({"a": pd.Series(["x" * 100_000] * 300, dtype=object), "b": "y"})
    repeated.to_stata(folder / "repeated.dta", version=118, write_index=False, convert_strl=["a"])
    # One row, written again and again, refers to the same long string.
    head, row, tail = re.split(rb"(?s)<data>(.{9}).*</data>", (folder / "repeated.dta").read_bytes())
    head = head.replace(b"<N>" + struct.pack("<Q", 300), b"<N>" + struct.pack("<Q", 30_000))
    at = head.index(b"<map>") + 5 + 8 * 10
    offsets = np.frombuffer(head[at : at + 32], "<u8") + 9 * (30_000 - 300)
    head = head[:at] + offsets.tobytes() + head[at + 32 :]
    (folder / "repeated.dta").write_bytes(head + b"<data>" + row * 30_000 + b"</data>" + tail)


def refusals(folder):
    # The cap is on address space, of which every idle thread reserves some.
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, folder], capture_output=True, text=True, check=False, env=env
    )
    for path in folder.iterdir():
        path.unlink()
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    pytest.importorskip("python_calamine")
    write_files(folder := tmp_path_factory.mktemp("limits"))
    return refusals(folder)


@pytest.mark.parametrize("case", EXPECTED)
def test_refused_under_a_memory_cap(messages, case):
    assert EXPECTED[case] in messages[case]


@pytest.mark.validate
def test_the_other_formats_under_a_memory_cap(tmp_path):
    pytest.importorskip("python_calamine")
    write_slow_files(tmp_path)
    messages = refusals(tmp_path)
    assert "far.xlsx" not in messages and "far.xls" not in messages
    for case, message in {
        "far.ods": "delete any cell far from the table",
        "nearer.xlsb": "delete any cell far from the table",
        "diagonal.xlsx": "63,992,000 cells",
        "packed.xlsb": "limit of 200 MB",
        "packed.ods": "limit of 200 MB",
        "long.xpt": "5,000,001 rows",
        "long.por": "5,000,001 rows",
        "long.zsav": "5,000,001 rows",
        "repeated.dta": "too much memory",
    }.items():
        assert message in messages[case]
