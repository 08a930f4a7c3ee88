"""What holds for every command: formats, bad input, and behaving like a Unix tool."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import CONFIGS

import cvmtc
from cvmtc.cli import cli as group
from cvmtc.cli import lists

CONTRACT = {
    "critical --dim 3": "lattice,dim,cluster,beta_c,t_c,bethe_beta_c,reference_beta_c,relative_error,transition,wavevector,status",
    "table --dims 1-3": "dim,reference,plaquette,loop_corrected,bethe",
    "series --order 6": "order,coefficient,bethe,exact",
    "derive --dim 2": "step,expression",
    "lattices": "lattice,dim,cluster,sites",
    "regions --dim 3": "size,counting_number,per_site,ancestors,fields,parent_to_child_fields,gauge_free",
    "sweep --dim 2 --temperatures 2 --messages": "temperature,field,phase,free_energy,energy,entropy,magnetization,order_parameter,specific_heat,susceptibility,status,U,u_P,u_L",
    "extrapolate --dim 2 --order 8": "lattice,beta_c,uncertainty,t_c,method,status",
    "solve sample.txt --beta 1": "beta,spins,cluster,log_z,free_energy,energy,entropy,magnetization,sweeps,residual,solver,status",
    "ensemble --dim 2 --size 5 --couplings ferro --samples 1": "sample,seed,beta_c,t_c,status",
}


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


@pytest.mark.parametrize(("command", "columns"), CONTRACT.items(), ids=[command.split()[0] for command in CONTRACT])
def test_every_command_in_every_format(cli, write, command, columns):
    write("0 1 1\n", "sample.txt")
    csv = cli(command + " --csv")
    assert (csv.status, csv.out[: len(columns)]) == (0, columns)
    objects = json.loads(cli(command + " --format json").out, parse_constant=pytest.fail)
    assert [list(item) for item in objects] == [list(row) for row in csv.rows]
    assert cli(command + " --format markdown").out.startswith(f"| {columns.split(',')[0]} |")
    assert "\\" in cli(command + " --format latex").out
    assert cli(command + " -o out.txt").out == ""
    assert Path("out.txt").read_text(encoding="utf-8") == cli(command).out


def test_missing_and_infinite_values(cli):
    (row,) = cli("critical --dim 1 --csv").rows
    (item,) = json.loads(cli("critical --dim 1 --format json").out)
    assert (row["beta_c"], row["t_c"], row["transition"], row["status"]) == ("inf", "0.0", "", "no-transition")
    assert (item["beta_c"], item["t_c"], item["transition"]) == (None, 0, None)


def test_numbers_keep_their_digits(cli, monkeypatch):
    assert float(cli("critical --dim 3 --csv").rows[0]["beta_c"]) == cvmtc.critical(dim=3).beta_c
    monkeypatch.setenv("COLUMNS", "20")
    digits = str(cvmtc.critical(dim=2, digits=200).precise_beta_c)
    assert all(digits in cli("critical --dim 2 --digits 200 --format", name).out for name in ("table", "json", "latex"))
    assert cli("series --csv").rows[3]["coefficient"] == "-5/12"


def test_users_text_stays_text(cli, write):
    name = r"=1+1 [red]$\\x_{ |"
    path = write((CONFIGS / "anisotropic.toml").read_text().replace("anisotropic-square", name))
    output = {
        form: cli("critical --format", form, "--lattice", path).out for form in ("table", "csv", "latex", "markdown")
    }
    assert r"=1+1 [red]$\x_{ |" in output["table"]
    assert "\n'=1+1" in output["csv"]
    assert r"{[}red]\$\textbackslash{}x\_\{ \textbar{}" in output["latex"]
    assert r"\[red\]\$\\x\_{ \|" in output["markdown"]
    assert cli("sweep --temperatures 2,3 --plot p.png --lattice", path).status == 0


@pytest.mark.parametrize("text", ["2-4", "2–4", "2..4", "2, 3, 4", "2 3 4", "2,3 - 4", " 2 to 4 "])
def test_ranges_as_people_type_them(text):
    assert lists.integers(text) == [2, 3, 4]


@pytest.mark.parametrize("text", ["0.05:0.95:37", "0:1:4", "1:-1:9", "0.25,0.5", "0.1,0.2,0.4,0.8", "1,2,3", "0.5"])
def test_a_suggested_command_writes_a_list_as_it_was_typed(text):
    assert lists.as_typed(lists.reals(text)) == text


def test_lists_of_reals():
    assert lists.reals("0:0.3:4, −1e-2 5") == [0, 0.1, 0.2, 0.3, -0.01, 5]
    assert lists.reals("1 : -1 : 3") == [1, 0, -1]
    assert lists.disorders("diluted:0.5,0.75,pm") == ["diluted:0.5", "diluted:0.75", "pm"]


@pytest.mark.parametrize(
    "command",
    [
        "critical", "critical --dim 0", "critical --dim 2.5", "critical --dim 3 --lattice fcc", "critical --lattice fc",
        "critical --lattice missing.toml", "critical --dim 3 --cluster cub", "critical --dim 2 --cluster cube",
        "critical --dim 3 --coupling 0", "critical --dim 3 --coupling nan", "critical --dim 3 --digits 0",
        "critical --dim 3 --digits 99999999", "critical --dim 3 -o no/such/folder", "critical --dim 3 -o .",
        "critical --dim 3 --csv --format json", "critical --dim 3 --mode m.csv", "critical --dim 3 --plot p.png",
        "critical --model sample.txt --dim 3", "critical --lattice square --cluster loops:99",
        "critical --lattice square --supercell 0x2", "critical --lattice square --supercell 9x9",
        "critical --lattice kagome --cluster 2x2", "critical --dim 2 --fields 1e30",
        "table --dims 6-2", "table --dims 2-999999999", "table --dims 0-2", "table --dims two", "table --methods magic",
        "table --plot errors.bmp", "table --dims 50 --plot p.png", "table --lattices all --dims 3",
        "series --order -1", "series --order 99999", "series --cluster 2x2", "derive --dim 0",
        "sweep --dim 2 --temperatures 0", "sweep --dim 2 --temperatures -1", "sweep --dim 2 --temperatures inf",
        "sweep --dim 2 --temperatures 1:2", "sweep --dim 2 --temperatures 1:2:0.1", "sweep --dim 2 --temperatures 1e-30",
        "sweep --dim 2 --temperatures 1:2:999999999", "sweep --lattice fcc --temperatures 2 --messages",
        "solve sample.txt", "solve missing.txt --beta 1", "solve sample.txt --beta -1", "solve sample.txt --beta 1e20",
        "solve sample.txt --beta 1 -o sample.txt", "solve sample.txt --beta 1 --marginals x --correlations x",
        "solve sample.txt --beta 1 --cluster hexagon", "solve sample.txt --beta 1 --temperatures 1",
        "generate --dim 2 --size 0", "generate --dim 3 --size 99999", "generate --dim 2 --size 4 --couplings diluted:2",
        "generate --dim 2 --size 4 --seed -1", "generate --dim 2 --size 1", "extrapolate --dim 9 --spin 1",
        "ensemble --dim 2 --size 4 --couplings pm --samples 0", "ensemble --dim 2 --size 4 --couplings pm --samples 1 --resume",
        "ensemble --dim 2 --size 4 --couplings pm --samples 1 --csv -o sample.txt --resume",
        "ensemble --dim 2 --size 4 --couplings pm --samples 1 --jobs 0", "nonsense",
        "ensemble --dim 2 --size 4 --couplings pm --samples 1 --scheduler nonsense",
    ],
)  # fmt: skip
def test_bad_input_gets_one_message_and_loses_nothing(cli, write, command):
    write("0 1 1\n", "sample.txt")
    result = cli(command)
    assert (result.status, result.out, result.err.count("\n"), result.err[:7]) == (2, "", 1, "Error: ")
    assert (os.listdir(), Path("sample.txt").read_text()) == (["sample.txt"], "0 1 1\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "magic"),
    [
        ("table --plot p.png", b"\x89PNG"),
        ("regions --dim 3 --cluster star-cube --plot p.svg", b"<?xml"),
        ("sweep --dim 2 --temperatures 2:3:5 --plot p.PDF", b"%PDF"),
        ("sweep --dim 3 --temperatures 4 --fields -1:1:5 --plot p.png", b"\x89PNG"),
        ("critical --dim 4 --coupling -1 --fields 0,4,9 --plot p.png", b"\x89PNG"),
        ("extrapolate --dim 2 --order 9 --plot p.png", b"\x89PNG"),
        ("extrapolate --dim 1 --plot p.png", b"\x89PNG"),
        ("solve sample.txt --temperatures 1,2 --plot p.png", b"\x89PNG"),
        ("ensemble --dim 2 --size 5 --couplings diluted:0.2,0.9 --samples 2 --plot p.png", b"\x89PNG"),
        ("ensemble --dim 2 --size 5 --couplings pm --samples 1 --temperatures 3,4 --plot p.png", b"\x89PNG"),
    ],
)
def test_plots(cli, write, command, magic):
    write("0 1 1\n", "sample.txt")
    assert cli(command).status == 0
    assert Path(command.split()[-1]).read_bytes().startswith(magic)


def test_help_has_examples_and_imports_nothing_heavy(cli):
    assert all("Examples:" in cli(name, "--help").out for name in group.commands)
    imports = python("-X", "importtime", "-m", "cvmtc", "--help").stderr
    assert not any(name in imports for name in ("numpy", "scipy", "sympy", "numba", "matplotlib", "rich"))
    assert python("-m", "cvmtc", "--version").stdout == f"cvmtc {cvmtc.__version__}\n"


def test_a_closed_pipe_is_quiet():
    command = [sys.executable, "-m", "cvmtc", "generate", "--dim", "2", "--size", "200"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_ctrl_c(cli, monkeypatch):
    def interrupted(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr("cvmtc.analyses.paper.series.series", interrupted)
    assert cli("series").status == 130


def test_a_failed_write_keeps_the_old_file(cli, write, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    write("old", "out.csv")
    monkeypatch.setattr(os, "fsync", full)
    assert cli("series -o out.csv").status == 2
    assert (os.listdir(), Path("out.csv").read_text()) == (["out.csv"], "old")
