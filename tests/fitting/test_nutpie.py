"""What nutpie needs of a model's labels, and what it does on Ctrl-C."""

import signal
import threading
from dataclasses import replace

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytest

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.inference.nuts import run_to_the_end

UNITS = np.arange(1, 13)
LABELS = {
    "int8": pd.Index(UNITS, "int8"),
    "int32": pd.Index(UNITS, "int32"),
    "nullable": pd.Index(UNITS, "Int16"),
    "unsigned": pd.Index(UNITS, "uint16"),
    "huge": pd.Index(UNITS.astype("uint64") + np.uint64(2**63)),
    "float32": pd.Index(UNITS + 0.1, "float32"),
    "text": pd.Index([f"farm {k}" for k in UNITS]),
    "categorical": pd.CategoricalIndex([f"farm {k}" for k in UNITS]),
    "categorical numbers": pd.CategoricalIndex(UNITS.astype("int16")),
    "dates": pd.date_range("2001", periods=12, freq="YS"),
    "zoned dates": pd.date_range("2001", periods=12, freq="YS", tz="UTC"),
    "periods": pd.period_range("2001Q1", periods=12, freq="Q"),
}


def relabelled(units, times=None, family="true_fixed_effects", **options):
    frame = sfa.simulate.static(units=12, periods=4, seed=0).panel.frame
    times = pd.Index(UNITS, "int16") if times is None else times
    frame = frame.assign(unit=units[frame["unit"] - 1], time=times[frame["time"] - 1])
    return getattr(sfa.models, family)("y ~ x1", sfa.Panel(frame, "unit", "time"), **options)


@pytest.fixture(scope="module")
def compiled():
    return nutpie.compile_pymc_model(relabelled(LABELS["int8"], inefficiency="none"))


@pytest.mark.parametrize("kind", LABELS)
def test_nutpie_takes_any_labels_and_the_fit_has_the_user_s(compiled, kind):
    """Compiling is slow, so one compiled model is given the labels of each, as nutpie would take them."""
    model = relabelled(LABELS[kind], inefficiency="none")
    coords = compiled.coords | {dim: pd.Index(labels) for dim, labels in model.coords.items()}
    settings = {"draws": 10, "tune": 20, "chains": 2, "seed": 1}
    theirs = nutpie.sample(replace(compiled, _coords=coords), progress_bar=False, **settings)
    ours = sample(model, retries=0, **settings).idata
    units = list(model._subject.design.rows.units)
    assert list(ours["posterior"].indexes["unit"]) == units
    for draws in (theirs, ours):
        assert list(sfa.Fit(model, draws).unit_effects().index.get_level_values("unit")) == units


@pytest.mark.validate
def test_pm_sample_takes_narrow_ids_and_periods_and_marks_its_draws(tmp_path):
    model = relabelled(LABELS["int32"], LABELS["periods"], "lee_schmidt")
    idata = pm.sample(
        20, tune=50, chains=2, cores=1, model=model, random_seed=1, progressbar=False,
        compute_convergence_checks=False,
    )  # fmt: skip
    fit = sfa.Fit(relabelled(LABELS["int32"], LABELS["periods"], "lee_schmidt"), idata)
    fit.save(tmp_path / "fit.nc")
    assert sfa.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    with pytest.raises(ModelError, match=r"another model.*the side"):
        sfa.Fit(relabelled(LABELS["int32"], LABELS["periods"], "lee_schmidt", side="cost"), idata)


def test_ctrl_c_interrupts_when_some_chains_have_finished(compiled, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    sent = threading.Event()

    def interrupt(chains):
        if any(chain.finished_draws == chain.total_draws for chain in chains) and not sent.is_set():
            sent.set()
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run_to_the_end(
            compiled, draws=2000, chains=60, cores=1, progress_bar=False, progress_callback=interrupt
        )
