import gc
import os
import tempfile
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

matplotlib.use("Agg")
gc.set_threshold(50_000)  # compiling makes so many objects that collecting them often is a drag


def pytest_configure(config):
    """The folder in which workers share their fits. They inherit its name."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="bayes-sfa-fits-")
        config.add_cleanup(folder.cleanup)
        os.environ["BAYES_SFA_TEST_FITS"] = folder.name


@pytest.fixture(scope="session")
def reference():
    """Reads a data set that the project may not ship."""
    folder = os.environ.get("BAYES_SFA_REFERENCE_DATA")
    if not folder:
        pytest.skip("BAYES_SFA_REFERENCE_DATA is not set to the folder of reference data")
    return lambda name: pd.read_csv(Path(folder) / name)
