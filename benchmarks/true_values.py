"""Models whose true T_c is known, in groups, for the test of the error bars."""

import csv
import math
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigsh

import cvmtc
from cvmtc.analyses.references import reference

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SQUARE = [[1, 0], [0, 1]]
TRIANGULAR = [[1, 0], [0.5, math.sqrt(3) / 2]]
HONEYCOMB_SITES = [[0, 0], [1 / 3, 1 / 3]]
TRIANGULAR_OFFSETS = [(1, 0), (0, 1), (1, -1)]
MODELS = {
    "spin 1": {"spin": 1},
    "spin 1, D = 1": {"spin": 1, "crystal_field": 1},
    "spin 1, D = 2": {"spin": 1, "crystal_field": 2},
    "spin 1, first order at D = 1.98786": {"spin": 1, "crystal_field": 1.98786},
    "spin 1, tricritical at D = 1.96581": {"spin": 1, "crystal_field": 1.96581},
    "spin 1, tricritical at D = 2.848": {"spin": 1, "crystal_field": 2.848},
    "Potts 3, continuous": {"potts": 3},
    "Potts 3, first order": {"potts": 3},
    "Baxter-Wu, continuous": {"lattice": ROOT / "configs" / "baxter-wu.toml"},
    "binary:0.5:0.25": {"disorder": "binary:0.5:0.25"},
}
"""By their names in true-values.csv. Its rows that were never checked against their source are left out."""
BY_ANOTHER_METHOD = {
    "square antiferromagnet, h = 3.5": ({"lattice": "square", "coupling": -1, "field": 3.5}, "strips"),
    "honeycomb antiferromagnet, h = 1.5": ({"lattice": "honeycomb", "coupling": -1, "field": 1.5}, "strips"),
    "La2NiO4": ({"lattice": DATA / "magnets" / "La2NiO4.toml"}, "strips"),
    "EuO": ({"lattice": DATA / "magnets" / "EuO.toml"}, "series"),
    "bcc-j1-j2": ({"lattice": DATA / "lattices" / "bcc-j1-j2.toml"}, "series"),
    "hcp": ({"lattice": DATA / "lattices" / "hcp.toml"}, "series"),
    "cubic-j1-j2-j3": ({"lattice": DATA / "lattices" / "cubic-j1-j2-j3.toml"}, "series"),
}
"""Models in a field, and magnets with several shells, whose true values another route of cvmtc computes."""


class Case(NamedTuple):
    name: str
    arguments: dict
    beta_c: float
    uncertainty: float
    truth: str
    """Where the value is from: exact, published, or the name of another method."""


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def shells(vectors, *couplings, **more):
    return cvmtc.Lattice(vectors, [{"shell": n, "J": J} for n, J in enumerate(couplings, 1) if J], **more)


def random_planar(count):
    """Cells of the triangular lattice with random bonds, some missing; in every third lattice, some are reversed."""
    for seed in range(1000, 1000 + count):
        rng = np.random.default_rng(seed)
        nx, ny = [(1, 1), (2, 1), (2, 2), (3, 2), (3, 3)][rng.integers(5)]
        places, bonds = list(product(range(nx), range(ny))), []
        for (x, y), (dx, dy) in product(places, TRIANGULAR_OFFSETS):
            J = rng.uniform(0.2, 1.5) if rng.random() > 0.2 else 0.0
            if seed % 3 == 0 and rng.random() < 0.25:
                J *= -0.4
            target = places.index(((x + dx) % nx, (y + dy) % ny))
            bonds.append((places.index((x, y)), target, ((x + dx) // nx, (y + dy) // ny), round(J, 3)))
        lattice = cvmtc.Lattice([[nx, 0], [ny / 2, ny * math.sqrt(3) / 2]], bonds, sites=np.divide(places, (nx, ny)))
        if (beta := cvmtc.extrapolate(lattice, method="exact").beta_c) < math.inf:
            yield Case(f"random {seed}", {"lattice": lattice}, beta, 0.0, "exact")


def named_planar():
    """Two states and bonds that do not cross, which Kac and Ward's determinant solves."""
    for row in rows_of(DATA / "lattices" / "truth.csv"):
        if row["source"].startswith("exact"):
            path = DATA / "lattices" / row["file"]
            yield Case(path.stem, {"lattice": path}, float(row["beta_c"]), 0.0, "exact")


def potts():
    """The triangular lattice with three random couplings. With v = exp(beta J) - 1, it is critical where
    v1 v2 v3 + v1 v2 + v2 v3 + v3 v1 = q: Wu, Rev. Mod. Phys. 54, 235 (1982). Every other one is a square lattice."""
    rng = np.random.default_rng(7)
    for index, q in enumerate([3] * 6 + [4] * 4 + [5] * 3 + [6] * 3):
        J = np.round(rng.uniform(0.2, 1.5, 3), 2)
        if index % 2:
            J[2] = 0

        def excess(beta, J=J, q=q):
            v = np.expm1(beta * J)
            return v.prod() + v @ np.roll(v, 1) - q

        lattice = cvmtc.Lattice(TRIANGULAR, [(0, 0, *bond) for bond in zip(TRIANGULAR_OFFSETS, J, strict=True)])
        yield Case(
            f"q = {q}, J = {J}", {"lattice": lattice, "potts": q}, brentq(excess, 0.01, 10, xtol=1e-14), 0.0, "exact"
        )


def eight_vertex():
    """It is critical where sinh(2 beta J2) = exp(-2 beta J4): Baxter, Phys. Rev. Lett. 26, 832 (1971)."""
    for J4 in (-0.45, -0.35, -0.2, 0.2, 0.45, 0.8, 1.5):
        term = {"points": [[0, 0], [1, 0], [0, 1], [1, 1]], "J": J4}
        beta = brentq(lambda beta, J4=J4: math.sinh(2 * beta) - math.exp(-2 * beta * J4), 0.01, 5, xtol=1e-14)
        yield Case(f"J4 = {J4}", {"lattice": shells(SQUARE, 0, 1, terms=[term])}, beta, 0.0, "exact")


def baxter_models():
    """The Baxter-Wu model, and the triangular antiferromagnet just below its critical field. The spins against the
    field are then hard hexagons, of activity exp(2 beta (6 - h)): Baxter, J. Phys. A 13, L61 (1980)."""
    yield Case("Baxter-Wu", {"lattice": ROOT / "configs" / "baxter-wu.toml"}, math.asinh(1) / 2, 0.0, "exact")
    activity = (11 + 5 * math.sqrt(5)) / 2
    yield Case(
        "hard hexagons",
        {"lattice": "triangular", "coupling": -1, "field": 5.95},
        math.log(activity) / 0.1,
        0.0,
        "exact",
    )


def blume_capel():
    """The square Blume-Capel model, with the sources in true-values.csv. The margin is half the last digit of D, which
    moves T_c by up to 15 times as much."""
    for row in rows_of(DATA / "true-values.csv"):
        if row["lattice"] == "square" and " at D = " in row["model"]:
            D, t_c = row["model"].rpartition(" ")[2], float(row["t_c"])
            margin = 15 * 0.5 * 10.0 ** -len(D.partition(".")[2])
            model = {"lattice": "square", "spin": 1, "crystal_field": float(D)}
            yield Case(row["model"], model, 1 / t_c, margin / t_c**2, "published")


def slow_crossovers():
    """Models without an exact solution, mostly those on which the strips converge slowly."""
    for row in rows_of(DATA / "two-dimensions" / "truth.csv"):
        if "Monte Carlo" in row["source"]:
            model, t_c = {"lattice": DATA / "two-dimensions" / f"{row['name']}.toml"}, float(row["t_c"])
            yield Case(row["name"], model, 1 / t_c, float(row["uncertainty"]) / t_c**2, "Monte Carlo")
    models = {
        "square, J2 = -0.65": {"lattice": shells(SQUARE, 1, -0.65)},
        "honeycomb, zigzag order": {"lattice": shells(TRIANGULAR, 1, 0.05, -0.6, sites=HONEYCOMB_SITES)},
        "square, spin 1, D = 1.9": {"lattice": "square", "spin": 1, "crystal_field": 1.9},
        "triangular antiferromagnet, h = 1": {"lattice": "triangular", "coupling": -1, "field": 1},
    }
    for name, model in models.items():
        simulated = cvmtc.extrapolate(**model, method="monte-carlo", strict=False)
        if simulated.status == "ok":
            yield Case(name, model, simulated.beta_c, simulated.uncertainty, "Monte Carlo")


def hypercubic_and_cubic_lattices():
    for name in ("cubic", "bcc", "fcc", "diamond", "hypercubic-4"):
        known = reference(name)
        model = {"dim": 4} if name == "hypercubic-4" else {"lattice": name}
        yield Case(name, model, known.beta_c, known.uncertainty, "published")


def other_spins():
    """Where a source gives no uncertainty, it is taken as half a unit of the last digit."""
    for row in rows_of(DATA / "true-values.csv"):
        if row["model"] in MODELS:
            t_c, rounding = float(row["t_c"]), 0.5 * 10.0 ** -len(row["t_c"].partition(".")[2])
            truth = {"exact": "exact", "computed": "strips"}.get(row["read"], "published")
            arguments = {"lattice": row["lattice"]} | MODELS[row["model"]]
            rounding = 0.0 if t_c == 0.5 else rounding  # there the source fixes T, and gives D to six digits
            yield Case(f"{row['lattice']}, {row['model']}", arguments, 1 / t_c, rounding / t_c**2, truth)


def two_dimensional_models():
    for row in rows_of(DATA / "two-dimensions" / "truth.csv"):
        if "Monte Carlo" not in row["source"] and row["name"] != "square-spin-1":  # that one is among the published
            arguments = {"lattice": DATA / "two-dimensions" / f"{row['name']}.toml", "field": float(row["field"])}
            name = f"{row['name']}, h = {row['field']}" if arguments["field"] else row["name"]
            t_c, truth = float(row["t_c"]), "exact" if row["source"].startswith("exact") else "strips"
            yield Case(name, arguments, 1 / t_c, float(row["uncertainty"]) / t_c**2, truth)


def fields_and_shells():
    for name, (arguments, method) in BY_ANOTHER_METHOD.items():
        found = cvmtc.extrapolate(**arguments, method=method)
        yield Case(name, arguments, found.beta_c, found.uncertainty, method)


def honeycomb_modulus(z):
    """k^2 of the honeycomb ferromagnet, at z = exp(-2 beta)."""
    return 16 * z**3 * (1 + z**3) / ((1 - z) * (1 - z**2)) ** 3


def unmixing_alloys():
    """The binodal of a ferromagnet is its spontaneous magnetization, (1 - k^2)^(1/8): Yang, Phys. Rev. 85, 808 (1952)
    for the square lattice, Potts, Phys. Rev. 88, 352 (1952) for the triangular one, and Naya, Prog. Theor. Phys. 11, 53
    (1954) for the honeycomb. In three dimensions only its top is used, which is the Curie point."""
    moduli = {
        "square": lambda beta: math.sinh(2 * beta) ** -4,
        "triangular": lambda beta: 16 / (math.exp(4 * beta) + 3) / math.expm1(4 * beta) ** 3 * math.exp(4 * beta),
        "honeycomb": lambda beta: honeycomb_modulus(math.exp(-2 * beta)),
    }
    for (name, k_squared), x in product(moduli.items(), (0.005, 0.02, 0.06, 0.15, 0.3, 0.5)):
        beta = brentq(lambda beta, k_squared=k_squared, x=x: 1 - k_squared(beta) - (2 * x - 1) ** 8, 0.1, 2)
        yield Case(f"{name}, x = {x}", {"lattice": name, "composition": x}, beta, 0.0, "exact")
    for name in ("cubic", "bcc", "fcc", "diamond"):
        known, alloy = reference(name), {"lattice": name, "composition": 0.5}
        yield Case(f"{name}, x = 0.5", alloy, known.beta_c, known.uncertainty, "published")


def strip_magnetization(width, beta, field):
    """The magnetization of the square antiferromagnet on a cylinder, from a plain transfer matrix."""
    rows = np.array(list(product((1, -1), repeat=width)))
    half_row = np.exp(beta * (field * rows - rows * np.roll(rows, 1, axis=1)).sum(axis=1) / 2)
    bond = np.exp(-beta * np.outer((1, -1), (1, -1)))

    def transfer(vector):
        vector = half_row * vector
        for _ in range(width):
            vector = (bond @ vector.reshape(2, -1)).T
        return half_row * vector.ravel()

    _, vectors = eigsh(LinearOperator((len(rows),) * 2, transfer), 1, which="LA", v0=half_row)
    return vectors[:, 0] ** 2 @ rows.mean(axis=1)


def ordering_alloys():
    """Points of the square antiferromagnet's critical line. Strips give T_c in a field, and the magnetization there,
    extrapolated in 1 / width, gives the composition. Two lattices of equal parts have their zero-field T_c."""
    widths = np.array([10, 12, 14, 16])
    for field in (0.5, 1, 1.5, 2, 2.5, 3, 3.4):
        beta = cvmtc.extrapolate("square", coupling=-1, field=field, method="strips").beta_c
        ms = [strip_magnetization(width, beta, field) for width in widths]
        x = round((1 + np.polyfit(1 / widths, ms, 3)[-1]) / 2, 5)
        yield Case(f"square, x = {x}", {"lattice": "square", "coupling": -1, "composition": x}, beta, 0.0, "strips")
    for name in ("bcc", "diamond"):
        known, alloy = reference(name), {"lattice": name, "coupling": -1, "composition": 0.5}
        yield Case(f"{name}, x = 0.5", alloy, known.beta_c, known.uncertainty, "published")
