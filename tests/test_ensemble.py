import csv
import shutil
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pytest
from conftest import DATA

import cvmtc
from cvmtc.analyses import ensembles
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.finite import instability

SMALL = "ensemble --lattice square --size 6 --couplings diluted:0.8 --samples 6 --seed 1"
LONG = "ensemble --lattice square --size 10 --couplings diluted:0.8 --samples 40 --seed 1 --csv"


def start(words, **options):
    return subprocess.Popen([sys.executable, "-m", *words.split()], **options)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def saved_rows(path="run.csv"):
    return len(Path(path).read_text().splitlines()) - 1 if Path(path).exists() else 0


@pytest.fixture(scope="module")
def serial():
    return subprocess.run([sys.executable, "-m", "cvmtc", *LONG.split()], capture_output=True, text=True).stdout


def test_a_rows_seed_gives_its_sample(cli):
    row = cli(SMALL + " --csv").rows[3]
    cli("generate --lattice square --size 6 --couplings diluted:0.8 -o sample.txt --seed", row["seed"])
    assert cli("critical --model sample.txt --csv").rows[0]["beta_c"] == row["beta_c"]


def test_summary(cli):
    values = [float(row["t_c"]) for row in cli(SMALL + " --csv").rows]
    (row,) = cli(SMALL + " --csv --summary").rows
    assert float(row["t_c"]) == pytest.approx(statistics.mean(values))
    assert float(row["t_c_error"]) == pytest.approx(statistics.stdev(values) / 6**0.5)


def test_thermodynamics_of_clean_samples_are_the_lattices(cli):
    (row,) = cli("ensemble --dim 2 --size 6 --couplings ferro --samples 2 --temperatures 2 --csv").rows
    (point,) = cvmtc.sweep(dim=2, temperatures=2)
    assert float(row["edwards_anderson"]) == pytest.approx(point.magnetization**2)
    assert (float(row["energy"]), float(row["energy_error"])) == pytest.approx((point.energy, 0))


def test_failed_samples_are_counted_and_shown(cli, monkeypatch):
    real, calls = instability.first_instability, iter(range(99))

    def every_third_fails(network):
        if next(calls) % 3 == 0:
            raise NoAnswerError("not-converged", "made to fail")
        return real(network)

    monkeypatch.setattr(instability, "first_instability", every_third_fails)
    result = cli(SMALL + " --csv --summary")
    assert (result.status, result.rows[0]["samples"], result.rows[0]["failed"]) == (3, "6", "2")
    assert "2 of 6" in result.err


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_parallel_run_resumes_to_the_serial_rows(cli, serial, how, status):
    process = start(
        f"cvmtc {LONG} --jobs 2 -o run.csv", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    wait_for(lambda: saved_rows() >= 3)
    process.send_signal(how)
    assert process.wait() == status
    assert 3 <= saved_rows() < 40
    assert cli(f"{LONG} -o run.csv").status == 2  # it would lose the finished samples
    assert cli(f"{LONG} -o run.csv --resume").status == 0
    assert Path("run.csv").read_text() == serial


@pytest.mark.parametrize(
    "change", ["--seed 2", "--size 7", "--cluster pair", "--couplings pm", "--open", "--samples 2"]
)
def test_other_parameters_are_refused(cli, change):
    cli(SMALL + " --csv -o run.csv")
    before = Path("run.csv").read_text()
    result = cli(f"{SMALL} --csv -o run.csv --resume {change}")
    assert (result.status, "other parameters" in result.err, Path("run.csv").read_text()) == (2, True, before)


@pytest.mark.parametrize("options", ["--csv", "--format json", "--summary", "--temperatures 2,3 --per-sample --csv"])
def test_resuming_computes_only_what_is_missing(cli, monkeypatch, options):
    cli(f"{SMALL} {options} -o out")
    complete, store = Path("out").read_text(), Path("out" if "--csv" in options else "out.samples.csv")
    store.write_text(store.read_text()[:-30])
    real, computed = ensembles._Task.__call__, []
    monkeypatch.setattr(ensembles._Task, "__call__", lambda task: computed.append(task.sample) or real(task))
    assert cli(f"{SMALL} {options} -o out --resume").status == 0
    assert (computed, Path("out").read_text()) == ([5], complete)


def test_a_file_of_format_1_resumes(cli):
    shutil.copy(DATA / "ensemble-v1.csv", "run.csv")
    assert cli(SMALL + " --csv -o run.csv --resume").status == 0
    assert Path("run.csv").read_text().startswith((DATA / "ensemble-v1.csv").read_text())
    resumed = [float(row["t_c"]) for row in csv.DictReader(Path("run.csv").read_text().splitlines())]
    assert resumed == pytest.approx([float(row["t_c"]) for row in cli(SMALL + " --csv").rows], rel=1e-8)


@pytest.mark.parametrize("damage", ["", "nan", "oops"])
def test_a_damaged_number_is_not_resumed(cli, damage):
    header, first, *rest = (DATA / "ensemble-v1.csv").read_text().splitlines()
    cells = first.split(",")
    Path("run.csv").write_text("\n".join([header, "  ", *rest, ",".join([*cells[:2], damage, *cells[3:]]), ""]))
    result = cli(SMALL + " --csv -o run.csv --resume")
    assert (result.status, "line 5 is damaged" in result.err) == (2, True)


def test_a_dask_cluster_survives_a_killed_worker(cli, serial):
    from distributed import Client

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file dask.json"
    processes = [start(f"distributed.cli.dask_scheduler --port 0 {local}", **quiet)]
    try:
        processes += [start(f"distributed.cli.dask_worker --nthreads 1 --no-nanny {local}", **quiet) for _ in range(2)]
        with Client(scheduler_file="dask.json", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        processes.append(start(f"cvmtc {LONG} --scheduler {address} -o run.csv"))
        wait_for(lambda: saved_rows() >= 3)
        processes[1].kill()
        assert saved_rows() < 40
        assert processes[-1].wait(120) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert Path("run.csv").read_text() == serial
