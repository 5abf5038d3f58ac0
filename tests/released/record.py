"""Record the frozen cases that have no record yet: `python tests/released/record.py [models] [fits]`.

A record says what a release did, so none is overwritten. If a case is meant to change, delete its line from
the JSON file in tests/fixtures/frozen, and run this. A saved fit that exists is never sampled again.
"""

import gc
import sys

import frozen_fits
import frozen_models
import frozen_records
from frozen_cases import CASES, SAVED
from frozen_panels import FROZEN


def record_fit(case):
    if not frozen_fits.path_of(case).exists():
        frozen_fits.sample_and_save(case)
    return frozen_fits.record(case)


def complete(name, cases, record):
    records = dict(frozen_records.read(name)) if (FROZEN / f"{name}.json").exists() else {}
    for case in cases:
        if case not in records:
            print(f"Recording {name}: {case}", flush=True)
            records[case] = record(case)
            frozen_records.write(name, dict(sorted(records.items())))


if __name__ == "__main__":
    gc.set_threshold(50_000)  # as in the tests
    wanted = sys.argv[1:] or ["models", "fits"]
    if "models" in wanted:
        complete("models", CASES, frozen_models.record)
    if "fits" in wanted:
        complete("fits", SAVED, record_fit)
