import os
import runpy
import subprocess
import sys

import numpy as np
import pytest

import symsample as ss
from symsample._cli import main

EXPONENTIAL = ["exp(-x)", "0", "oo", "-n", "100", "--seed", "1"]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def summary(text):
    return {row.split()[0]: float(row.split()[1]) for row in text.splitlines()[-7:]}


def test_it_prints_the_derivation_and_quantiles(capsys):
    assert main(["1/(1 + x^2)", "--seed", "0"]) == 0
    text = capsys.readouterr().out
    assert str(ss.compile(ss.Density("1/(1 + x^2)")).explain()).strip() in text
    assert summary(text)["75%"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "median"),
    [
        (["e^x", "-oo", "0"], -np.log(2)),
        (["-n", "1e5", "-x", "-1", "0"], -np.sqrt(0.5)),
        (["--log", "-|t|", "-inf", "inf"], 0),
        (["1", "-pi/2", "0"], -np.pi / 4),
        (["exp(-lambda*t)", "0", "oo", "--set", "lambda=2"], np.log(2) / 2),
        (["e", "0", "1", "--variable", "e"], np.sqrt(0.5)),
    ],
)
def test_arguments_mean_what_they_say(arguments, median, capsys):
    assert main([*arguments, "--seed", "0"]) == 0
    assert summary(capsys.readouterr().out)["median"] == pytest.approx(median, abs=0.02)


def test_the_quantiles_of_a_narrow_law_differ(capsys):
    assert main(["1", "1000", "1000.001", "--seed", "0"]) == 0
    assert len(set(summary(capsys.readouterr().out).values())) == 7


def test_all_three_files_give_the_same_draws(tmp_path):
    assert main([*EXPONENTIAL, "-o", "d.npy", "-o", "d.csv", "--output", "m.py"]) == 0
    draws = ss.compile(ss.Density("exp(-x)", ("x", 0, "oo"))).sample(100, rng=1)
    assert np.array_equal(np.load("d.npy"), draws)
    assert np.array_equal(np.loadtxt("d.csv"), draws)
    assert np.array_equal(runpy.run_path("m.py")["sample"](100, rng=1), draws)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.csv", "d.npy", "m.py"]


def test_a_file_is_replaced_only_when_asked(tmp_path, capsys):
    (tmp_path / "d.csv").write_text("mine")
    assert main([*EXPONENTIAL, "-o", "d.csv"]) == 1
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "d.csv").read_text() == "mine"
    assert main([*EXPONENTIAL, "-o", "d.csv", "--force"]) == 0
    assert np.loadtxt("d.csv").shape == (100,)


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (tmp_path / "d.csv").touch(0o600)
    before = (tmp_path / "d.csv").stat().st_mode
    assert main([*EXPONENTIAL, "-o", "d.csv", "--force"]) == 0
    assert (tmp_path / "d.csv").stat().st_mode == before


def test_two_paths_to_one_file_write_it_once(tmp_path):
    assert main(["x", "0", "1", "-n1e2", "-od.csv", "-o", str(tmp_path / "d.csv")]) == 0
    assert np.loadtxt("d.csv").shape == (100,)


def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(np, "save", lambda *_: (tmp_path / "d.npy").write_text("mine"))
    assert main([*EXPONENTIAL, "-o", "d.npy"]) == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (OSError(28, "full"), 1)])
def test_a_broken_write_leaves_nothing(fault, status, tmp_path, monkeypatch):
    def save_half(file, _):
        file.write(b"half")
        raise fault

    monkeypatch.setattr(np, "save", save_half)
    assert main([*EXPONENTIAL, "-o", "d.npy"]) == status
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["1/x", "0", "1"], 1, "not integrable"),
        (["1/2x\n", "1", "2"], 1, "ambiguous"),
        (["a*x", "0", "1"], 1, "--set"),
        (["sqrt(E)*exp(-E)", "0", "9"], 1, "--variable"),
        (["exp(-E/T)", "0", "9"], 1, "--variable"),
        (["sinx", "0", "3"], 1, "sin(x)"),
        (["x", "0", "b"], 1, "b has no value"),
        (["x", "0", "1", "--method", "guess"], 1, "guess"),
        (["x", "0", "1", "-o", "nowhere/d.npy"], 1, "folder"),
        ([], 2, "FORMULA"),
        (["x", "0"], 2, "both ends"),
        (["x", "-n", "-5"], 2, "no count"),
        (["x", "--seed"], 2, "needs a value"),
        (["x", "-o", "d.txt"], 2, ".npy"),
        (["x^λ", "0", "1", "--set", "λ=1", "--set", "lambda=2"], 2, "set twice"),
        (["x", "0", "1", "--method", "rejection"], 2, "library"),
        (["x", "--variable", "1x"], 2, "no name"),
        (["x", "--sede=1"], 2, "--sede"),
    ],
)
def test_an_error_is_one_line_and_a_status(arguments, status, cause, capsys):
    assert main(arguments) == status
    out, err = capsys.readouterr()
    assert not out
    assert cause in err
    assert err.count("\n") == 1


def test_it_knows_its_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"symsample {ss.__version__}\n"


def test_a_closed_pipe_is_no_traceback_and_loses_no_file():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "symsample", *EXPONENTIAL, "-o", "d.npy"]
    run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=120)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")
    assert np.load("d.npy").shape == (100,)
