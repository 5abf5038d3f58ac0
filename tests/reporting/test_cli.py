import inspect
import signal
import subprocess
import sys

import pytest

import bayes_sfa as sfa
from bayes_sfa import cli
from bayes_sfa.fitting import tasks
from bayes_sfa.studies import demo
from bayes_sfa.studies.study_file import make_study
from bayes_sfa.studies.study_folder import FIGURES

STUDY = """
data.dataset = "rice_philippines"
defaults = { family = "persistent", formula = "log(PROD) ~ log(AREA)" }
models.first = { inefficiency = "none" }
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def command(*arguments):
        status, (out, err) = cli.main(arguments), capsys.readouterr()
        return status, out, " ".join(err.split())

    return command


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert capsys.readouterr().out == f"bayes-sfa {sfa.__version__}\n"


def test_every_option_of_read_panel_is_a_flag(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["describe", "--help"])
    shown = capsys.readouterr().out
    for option in list(inspect.signature(sfa.read_panel).parameters)[1:]:
        assert f"--{option.replace('_', '-')} " in shown


def test_describe_names_the_flag_that_settles_a_doubt(run, tmp_path):
    (tmp_path / "a.csv").write_text("farm;year;rice\na;2020;1,234\na;2022;2,345\nb;2020;-99\n")
    command = ["describe", "a.csv", "--unit", "farm", "--time", "year"]
    status, out, err = run(*command)
    assert (status, out) == (2, "")
    assert err.startswith("Error: ") and err.endswith("decimal= is --decimal.")
    wanted = sfa.read_panel("a.csv", "farm", "year", decimal=",", na=-99, step=1).describe()
    assert run(*command, "--decimal", ",", "--na", "-99", "--step", "1") == (0, f"{wanted}\n", "")


def test_describe_compiles_nothing_and_prints_on_an_ascii_console(tmp_path):
    (tmp_path / "a.csv").write_text("farm,year,área\na,2020,1\na,2021,2\n", encoding="utf-8")
    script = """
import runpy, sys
from numba.core import event
sys.stdout.reconfigure(encoding="ascii")
with event.install_recorder("numba:compile") as compiling:
    try:
        runpy.run_module("bayes_sfa", run_name="__main__")
    finally:
        assert not compiling.buffer
"""
    command = [sys.executable, "-c", script, "describe", "a.csv", "--unit", "farm", "--time", "year"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "?rea" in done.stdout


def test_errors_are_one_message(run, tmp_path):
    assert run("run", "none.toml", "--out", "out") == (
        2,
        "",
        "Error: Cannot read the study none.toml: No such file or directory. Check the path.",
    )
    (tmp_path / "study.toml").write_text(STUDY)
    status, _, err = run("run", "study.toml", "--out", "study.toml")
    assert status == 2 and err.startswith("Error: Cannot write to the folder study.toml")


def test_a_failed_model_gives_status_1_and_the_others_results(run, tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text(STUDY + "models.second = {}")
    real = tasks.sample
    monkeypatch.setattr(tasks, "sample", lambda model, **s: 1 / 0 if "sigma_u" in model else real(model, **s))
    status, out, err = run("run", "study.toml", "--out", "out")
    assert (status, err) == (1, "Error: The model second failed. ZeroDivisionError: division by zero")
    assert "first: converged" in out and "report.html" in out


def test_a_missing_dask_says_what_to_install(run, tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text(STUDY)
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = run("run", "study.toml", "--out", "out", "--scheduler", "unused")
    assert status == 2 and 'pip install "bayes-sfa[dask]"' in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_is_clean_and_keeps_finished_fits(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY + "".join(f"models.m{k} = {{}}\n" for k in range(20)))
    with subprocess.Popen(
        [sys.executable, "-m", "bayes_sfa", "run", "study.toml", "--out", "out"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # Background jobs ignore it.
    ) as process:
        assert "first: converged\n" in iter(process.stdout.readline, "")
        process.send_signal(signal.SIGINT)
        err = process.communicate()[1]
    assert process.returncode == 130
    assert err == "\nInterrupted. Finished fits are kept: run the same command to go on.\n"
    assert sfa.load("out/models/first/fit.nc").converged
    assert not (tmp_path / "out/report.html").exists()


def test_the_demos_models_can_be_built(tmp_path):
    models = make_study(demo.STUDY, tmp_path / "demo").models
    assert ["sigma_omega" in model for model in models.values()] == [False, True, True]
    assert len(models["chamberlain"].coords["pi_term"]) == 8


@pytest.mark.validate
def test_the_demo(run, tmp_path):
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    assert "compiles for a minute or two" in out
    assert (tmp_path / "demo-output/report.html").is_file()
    for name in demo.STUDY["models"]:
        folder = tmp_path / "demo-output/models" / name
        assert sfa.load(folder / "fit.nc").converged
        assert all((folder / f"{figure}.png").read_bytes().startswith(b"\x89PNG") for figure in FIGURES)
