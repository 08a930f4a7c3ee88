"""Speed and memory, each beside a peer or a baseline. Prints the Markdown tables of the docs.

    python benchmarks/run.py [paper clusters large solve hard exactly accuracy doubts samples flips methods magnets
                              libraries]

Commands are timed as whole processes, with a warm compile cache; the short ones take the best of several runs.
"""

import csv
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import exact
import numpy as np
from doubts import hit_rates
from flips import SAMPLES
from libraries import comparisons

import cvmtc
from cvmtc.numeric.finite.network import Network
from cvmtc.numeric.finite.solver import Solver
from cvmtc.readers.models.edge_list import format_edge_list
from cvmtc.regions.finite import finite_regions
from cvmtc.regions.junction_tree import junction_tree

FOLDER = tempfile.TemporaryDirectory()
LAST_RELEASE = "0670144"
"""The commit of 0.3.0, the baseline of the Monte Carlo."""
HERE = Path(__file__).parent
# A small process of its own starts each command, since a child's peak memory counts that of its parent.
STOPWATCH = """
import contextlib, resource, subprocess, sys, time
start = time.perf_counter()
with contextlib.suppress(subprocess.TimeoutExpired):
    subprocess.run([sys.executable, *sys.argv[2:]], stderr=subprocess.DEVNULL, timeout=float(sys.argv[1]))
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, file=sys.stderr)
"""


def measure(arguments, repeats=1, code=None, patience=3600):
    """The seconds, the peak megabytes and the output of a Python process, which imports cvmtc from `code` if given."""
    runs, words = [], [sys.executable, "-c", STOPWATCH, str(patience), *arguments]
    environment = os.environ | ({"PYTHONPATH": code} if code else {})
    for _ in range(repeats):
        done = subprocess.run(words, capture_output=True, text=True, cwd=FOLDER.name, env=environment, check=True)
        runs.append((*map(float, done.stderr.split()), done.stdout))
    return min(runs)


def command(words, repeats=1, **options):
    seconds, megabytes, output = measure(["-m", "cvmtc", *words.split(), "--csv"], repeats, **options)
    return seconds, megabytes, next(csv.DictReader(io.StringIO(output)), {})


@cache
def code_of(commit):
    """A folder with the package as it was then."""
    folder = Path(FOLDER.name, commit)
    archive = subprocess.check_output(["git", "archive", commit, "cvmtc"], cwd=HERE.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return str(folder)


def generate(options):
    measure(["-m", "cvmtc", *f"generate {options} -o model.txt".split()])


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def paper():
    jobs = {"importing numpy, scipy.optimize and sympy": ["-c", "import numpy, scipy.optimize, sympy"]}
    for words in ("--help", "critical --dim 3", "table --dims 2-1000", "series --order 30"):
        jobs[f"`{words}`"] = ["-m", "cvmtc", *words.split()]
    best = np.min([[measure(job)[0] for job in jobs.values()] for _ in range(9)], axis=0)  # in turn, to share the noise
    header("command", "seconds", "against the imports")
    for name, seconds in zip(jobs, best, strict=True):
        row(name, f"{seconds:.2f}", f"{seconds / best[0]:.2f}")


def clusters():
    times = {
        f"{entry.lattice} {entry.cluster}": command(f"critical --lattice {entry.lattice} --cluster {entry.cluster}", 2)[
            0
        ]
        for entry in cvmtc.list_lattices()
    }
    header("command", "seconds")
    slowest = max(times, key=times.get)
    row(
        f"`critical`, each of the {len(times)} named clusters (slowest: {slowest})",
        f"{min(times.values()):.1f} to {times[slowest]:.1f}",
    )
    for words in (
        "sweep --dim 3 --cluster cube --temperatures 2:7:200",
        "critical --dim 5 --cluster tesseract",
        "critical --dim 20 --cluster tesseract",
        "critical --dim 1000000 --cluster tesseract",
        "series --order 5 --cluster tesseract",
        "critical --lattice fcc --coupling -1",
        "critical --lattice square --coupling -1 --fields 0:4:21",
        "critical --dim 3 --spin 1",
        "critical --dim 3 --spin 1 --cluster cube",
        "critical --dim 2 --spin 1 --crystal-field 0:2:41",
        "critical --lattice fcc --coupling -1 --composition 0.05:0.95:37 --boundaries /dev/null",
        "critical --dim 3 --disorder diluted:0.7",
        "critical --dim 1000000 --disorder gaussian:1",
        "critical --dim 3 --disorder diluted:0.7 --cluster cube",
        *(f"extrapolate --lattice {name}" for name in ("square", "cubic", "bcc", "fcc", "diamond")),
    ):
        row(f"`{words}`", f"{command(words)[0]:.1f}")


def large():
    header("block", "beta_c", "seconds", "MB")
    for block in ("2x6", "3x4", "4x4", "2x8", "2x3x3", "2x10"):
        seconds, megabytes, result = command(f"critical --dim {block.count('x') + 1} --cluster {block}")
        row(block, f"{float(result['beta_c']):.9f}", f"{seconds:.1f}", f"{megabytes:.0f}")


def ferromagnet(lattice, size):
    model = cvmtc.generate(lattice, size=size)
    return replace(model, fields=np.random.default_rng(1).uniform(-0.1, 0.1, model.spins))


def our_sweep(model, cluster, beta):
    solver = Solver(Network(finite_regions(model, cluster), threads=1))
    solver.solve(beta, 1e-9, 3)
    start = time.perf_counter()
    outcome = solver.solve(beta, 1e-9, 1000)
    return (time.perf_counter() - start) / outcome.sweeps / model.spins


def quimb_sweep(model, beta):
    import quimb.tensor as qtn
    from quimb.experimental.belief_propagation.hd1gbp import HD1GBP

    signs = np.array([1.0, -1.0])
    tensors = [qtn.Tensor(np.exp(beta * h * signs), [f"s{i}"]) for i, h in enumerate(model.fields)]
    tensors += [
        qtn.Tensor(np.exp(beta * J * np.outer(signs, signs)), [f"s{i}", f"s{j}"])
        for (i, j), J in zip(model.bonds, model.couplings, strict=True)
    ]
    network = qtn.TensorNetwork(tensors)
    regions = finite_regions(model, "plaquette")
    plaquettes = [{f"s{i}" for i in sites} for sites in np.argsort(regions.place)[regions.graph.levels[0]]]
    inside = [[tid for tid, t in network.tensor_map.items() if set(t.inds) <= sites] for sites in plaquettes]
    propagation = HD1GBP(network, regions=inside, damping=0.5)
    propagation.iterate()
    start = time.perf_counter()
    for _ in range(5):
        propagation.iterate()
    return (time.perf_counter() - start) / 5 / model.spins


def solve():
    header("one sweep on one core", "microseconds per spin")
    for cluster in ("plaquette", "pair"):
        row(f"cvmtc, {cluster}, 256x256", f"{1e6 * our_sweep(ferromagnet('square', 256), cluster, 0.3):.2f}")
    row("quimb's GBP, plaquette, 12x12", f"{1e6 * quimb_sweep(ferromagnet('square', 12), 0.3):.0f}")
    header("`solve`, whole process", "cluster", "threads", "sweeps", "seconds", "MB")
    for lattice, size, beta, runs in (
        ("square", 64, 0.3, [("plaquette", 1)]),
        ("square", 256, 0.3, [("plaquette", 1), ("pair", 1)]),
        ("square", 1024, 0.3, [("plaquette", 1), ("plaquette", 2)]),
        ("cubic", 32, 0.15, [("plaquette", 1)]),
    ):
        Path(FOLDER.name, "model.txt").write_text(format_edge_list(ferromagnet(lattice, size), "benchmark"))
        for cluster, threads in runs:
            words = f"solve model.txt --beta {beta} --cluster {cluster} --threads {threads}"
            seconds, megabytes, result = command(words, 2 if size == 64 else 1)
            assert (result["status"], result["solver"]) == ("ok", "4m")
            row(
                f"{lattice} {size}, beta = {beta}",
                cluster,
                threads,
                result["sweeps"],
                f"{seconds:.1f}",
                f"{megabytes:.0f}",
            )


def hard():
    header("sample", "beta", "solver", "sweeps", "seconds", "MB")
    for name, options, beta in (
        ("square 64, ferro", "--dim 2 --size 64", 0.41),
        ("square 128, random fields", "--dim 2 --size 128 --field-std 0.5", 0.5),
        ("square 64, pm", "--dim 2 --size 64 --couplings pm --field-std 0.1", 0.8),
        ("square 64, pm", "--dim 2 --size 64 --couplings pm --field-std 0.1", 1.2),
        ("square 64, gaussian", "--dim 2 --size 64 --couplings gaussian --field-std 0.1", 1.2),
        ("cubic 16, ferro", "--dim 3 --size 16 --field-std 0.06", 0.22),
        ("square 512, weak fields", "--dim 2 --size 512 --field-std 0.05", 0.3),
    ):
        generate(f"{options} --seed 1")
        words = f"solve model.txt --beta {beta} --threads 1"
        seconds, megabytes, new = command(words, 2)
        assert new["status"] == "ok"
        row(name, beta, new["solver"], new["sweeps"], f"{seconds:.1f}", f"{megabytes:.0f}")
    generate("--dim 2 --size 64 --seed 1")
    betas = [f"{beta:.2f}" for beta in np.linspace(0.3, 0.5, 11)]
    header("square 64, 11 temperatures across T_c", "seconds")
    row("one command each", f"{sum(command(f'solve model.txt --beta {beta}')[0] for beta in betas):.1f}")
    row("as a list", f"{command('solve model.txt --beta ' + ','.join(betas))[0]:.1f}")


def exactly():
    header("`--cluster exact`", "width", "seconds", "MB")
    for name, options in (("10x10 torus", "10"), ("12x12 torus", "12"), ("24x24, open", "24 --open")):
        generate(f"--dim 2 --couplings gaussian --field-std 0.3 --size {options}")
        seconds, megabytes, _ = command("solve model.txt --beta 1 --cluster exact", 2)
        width = junction_tree(cvmtc.read_model(Path(FOLDER.name, "model.txt"))).width
        row(name, width, f"{seconds:.1f}", f"{megabytes:.0f}")


def doubts():
    header("answer", "models", "marked doubtful")
    for kind, count, share in hit_rates():
        row(kind, count, f"{share:.0%}")


def accuracy():
    header("sample", "cluster", "error of ln Z", "largest error of m")
    for lattice, size, names in (
        ("square", (4, 5), ("pair", "plaquette", "3x3")),
        ("cubic", (2, 3, 3), ("pair", "plaquette", "cube")),
    ):
        models = [
            cvmtc.generate(lattice, size=size, couplings="gaussian", field_std=0.3, periodic=False, seed=seed)
            for seed in range(10)
        ]
        truths = [exact.enumerate_model(model, 0.4) for model in models]
        for name in names:
            pairs = zip((cvmtc.solve(model, 0.4, cluster=name) for model in models), truths, strict=True)
            errors = np.mean([(abs(s.log_z - e[0]), abs(s.magnetizations - e[1]).max()) for s, e in pairs], axis=0)
            row(f"{lattice} {'x'.join(map(str, size))}", name, *(f"{error:.0e}" for error in errors))


def flips():
    programs = {"today": "cvmtc", "released": "0.3.0", "mcising": "mcising", "peapods": "peapods"}
    header("sample", "program", "million attempts a second", "independent values a second: local", "clusters")
    for sample, (function, program) in product(SAMPLES, programs.items()):
        code = code_of(LAST_RELEASE) if function == "released" else None
        if rates := json.loads(measure([str(HERE / "flips.py"), function, sample], code=code)[2]):
            row(sample, program, *[*(f"{rate:.0f}" for rate in rates), "", ""][:3])


def processor_seconds():
    """The time that the finished commands have used so far, on all the cores."""
    times = os.times()
    return times.children_user + times.children_system


def magnets():
    """Whole commands on two cores, beside 0.3.0, which is stopped after a minute."""
    header("magnet", "T_c in kelvin", "uncertainty in %", "MB", "seconds", "processor seconds", "those of 0.3.0")
    for code in (None, code_of(LAST_RELEASE)):
        command("extrapolate --dim 3 --spin 1 --precision 0.05", code=code)
    times = []
    for path in sorted((HERE.parent / "tests" / "data" / "magnets").glob("*.toml")):
        words = f"extrapolate --lattice {path} --precision 2.5e-3"
        start = processor_seconds()
        seconds, megabytes, found = command(words)
        between = processor_seconds()
        command(words, code=code_of(LAST_RELEASE), patience=60)
        times.append((seconds, between - start, processor_seconds() - between))
        if found["status"] == "ok":
            t_c = float(found["t_c"])
            cells = f"{t_c:.4g}", f"{100 * float(found['t_c_uncertainty']) / t_c:.2f}"
        else:
            cells = f"`{found['status']}`", ""
        row(path.stem, *cells, f"{megabytes:.0f}", *(f"{value:.1f}" for value in times[-1]))
    row("median", "", "", "", *(f"{value:.1f}" for value in np.median(times, axis=0)))


def methods():
    header("lattice", "method", "seconds to 1e-3", "to 2e-4")
    for lattice, method in product(("square", "cubic"), ("series", "monte-carlo")):
        cells = []
        for precision in (1e-3, 2e-4):
            seconds, _, found = command(f"extrapolate --lattice {lattice} --method {method} --precision {precision}")
            reached = float(found["uncertainty"]) / float(found["beta_c"])
            cells.append(f"{seconds:.1f}" + f" (reaches {reached:.1e})" * (reached > precision))
        row(lattice, method, *cells)


def libraries():
    header("hand-written", "against", "our seconds", "its seconds")
    for routine, library, ours, theirs in comparisons():
        row(routine, library, f"{ours:.2g}", f"{theirs:.2g}")


def samples():
    header("command", "seconds")
    for couplings in ("ferro", "gaussian"):
        generate(f"--dim 2 --size 128 --couplings {couplings}")
        row(f"`critical --model`, 128x128, {couplings}", f"{command('critical --model model.txt', 2)[0]:.1f}")
    words = "ensemble --lattice square --size 32 --couplings diluted:0.8 --samples 200 --seed 1"
    row(f"`{words}`", f"{command(words)[0]:.1f}")
    row("the same with `--jobs 2`", f"{command(f'{words} --jobs 2')[0]:.1f}")


if __name__ == "__main__":
    sections = {
        section.__name__: section
        for section in (
            paper,
            clusters,
            large,
            solve,
            hard,
            exactly,
            accuracy,
            doubts,
            samples,
            flips,
            methods,
            magnets,
            libraries,
        )
    }
    for name in sys.argv[1:] or sections:
        sections[name]()
