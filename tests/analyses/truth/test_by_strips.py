"""The strips from end to end: true values, the kind of transition, and knowing when not to answer."""

import math
from dataclasses import replace

import exact
import pytest
from conftest import CONFIGS, DATA, LATTICES, reference_rows, slow
from scipy.optimize import brentq

import cvmtc
from cvmtc.analyses.truth import by_simulation, extrapolation, transfer_matrix
from cvmtc.analyses.truth.request import Request
from cvmtc.numeric.strips import sequence
from cvmtc.readers.catalog import resolve

MODELS = DATA / "two-dimensions"
SQUARE, TRIANGULAR = [[1, 0], [0, 1]], [[1, 0], [0.5, math.sqrt(3) / 2]]
UNSETTLED = ("square-j2-0.45", "bilayer-weak", "trilayer")
ONSAGER = math.asinh(1) / 2


def shells(vectors, *couplings, **more):
    return cvmtc.Lattice(vectors, [{"shell": n, "J": J} for n, J in enumerate(couplings, 1) if J], **more)


def covers(result, true, margin=0.0):
    return abs(result.beta_c - true) <= 2 * math.hypot(result.uncertainty, margin)


@pytest.fixture
def narrow(monkeypatch):
    """A tenth of the default work."""
    monkeypatch.setattr(transfer_matrix, "WORK", transfer_matrix.WORK / 10)


@pytest.fixture
def simulations(monkeypatch):
    """The requests that `auto` hands on to the Monte Carlo, which answers each with 1."""
    requests = []

    def compute(request):
        requests.append(request)
        return replace(request.blank, beta_c=1.0, uncertainty=1e-9, method="Monte Carlo")

    routes = (*extrapolation.ROUTES[:2], replace(by_simulation.ROUTE, compute=compute))
    monkeypatch.setattr(extrapolation, "ROUTES", routes)
    return requests


@pytest.mark.slow
@pytest.mark.parametrize("row", reference_rows("two-dimensions/truth.csv"), ids=lambda row: row["name"])
def test_the_defaults_on_models_with_known_values(row):
    result = cvmtc.extrapolate(MODELS / f"{row['name']}.toml", field=float(row["field"]), method="strips")
    t_c = float(row["t_c"])
    assert covers(result, 1 / t_c, float(row["uncertainty"]) / t_c**2)
    if row["name"] not in UNSETTLED:
        assert result.t_c == pytest.approx(t_c, rel=2e-4)
        assert (result.transition, result.universality or "varying exponents") == ("continuous", row["class"])


def test_auto_takes_strips_for_the_triangular_antiferromagnet_in_a_field(cli, tmp_path):
    (row,) = cli("extrapolate --lattice triangular --coupling -1 --fields 3 --plot gaps.png --csv").rows
    assert (row["method"].startswith("transfer matrix"), float(row["t_c"])) == (True, pytest.approx(1.3438, rel=1e-4))
    assert (row["transition"], row["universality"]) == ("continuous", "three-state Potts")
    assert (float(row["eta"]), float(row["nu"])) == pytest.approx((4 / 15, 5 / 6), rel=0.01)
    assert (tmp_path / "gaps.png").read_bytes().startswith(b"\x89PNG")


def test_a_lattice_without_symmetry_gets_its_exponents(write, narrow):
    text, beta_c = exact.honeycomb(1, 0.8, 0.5)
    result = cvmtc.extrapolate(write(text), method="strips")
    assert (covers(result, beta_c), result.uncertainty < 1e-5, result.universality) == (True, True, "Ising")
    assert (result.eta, result.nu) == pytest.approx((0.25, 1), rel=0.01)


def test_the_eight_vertex_model_has_baxters_exponent_and_no_class(narrow):
    beta_c = brentq(lambda beta: math.sinh(2 * beta) - math.exp(-0.6 * beta), 0.1, 1)
    nu = math.pi / 2 / math.acos(-math.tanh(0.6 * beta_c))
    result = cvmtc.extrapolate(MODELS / "eight-vertex.toml")
    assert (covers(result, beta_c), result.transition, result.universality) == (True, "continuous", None)
    assert result.nu == pytest.approx(nu, rel=0.005)


@pytest.mark.slow
def test_the_widths_fit_all_four_ground_states_of_the_baxter_wu_model():
    result = cvmtc.extrapolate(CONFIGS / "baxter-wu.toml")
    assert (covers(result, ONSAGER), result.universality) == (True, "four-state Potts")


@pytest.mark.parametrize(
    ("states", "kind"), [(3, "continuous"), slow(4, "continuous"), slow(5, "first-order"), slow(6, "first-order")]
)
def test_potts_models_are_self_dual(states, kind):
    result = cvmtc.extrapolate("square", potts=states)
    assert (covers(result, math.log(1 + math.sqrt(states))), result.transition) == (True, kind)
    assert (result.method.startswith("transfer matrix"), result.uncertainty < 3e-4 * result.beta_c) == (True, True)


@pytest.mark.parametrize(("D", "t_c"), [(1.99681357, 0.4), slow(1.9999, 0.25386), slow(1.98786, 0.5)])
def test_the_cold_blume_capel_model_is_of_first_order(D, t_c):
    result = cvmtc.extrapolate("square", spin=1, crystal_field=D, method="strips", precision=1e-3)
    assert (result.transition, result.t_c, result.nu) == ("first-order", pytest.approx(t_c, rel=1e-3), None)


@pytest.mark.slow
def test_a_tricritical_point_is_located_and_its_kind_left_open(narrow):
    result = cvmtc.extrapolate("square", spin=1, crystal_field=1.96581)
    assert (result.t_c, result.transition, result.eta) == (pytest.approx(0.60858, rel=1e-4), None, None)


@pytest.mark.slow
def test_the_hottest_of_two_different_layers_in_a_cell_in_kelvin(narrow):
    """The second is an antiferromagnet, which a field does not round off."""
    bonds = [(site, site, offset, J) for site, J in ((0, -0.5), (1, -1.0)) for offset in ((1, 0, 0), (0, 1, 0))]
    layers = cvmtc.Lattice([[3, 0, 0], [0, 3, 0], [1, 0, 20]], bonds, sites=[[0, 0, 0], [0.5, 0.5, 0.5]])
    in_kelvin = cvmtc.extrapolate(layers, field=0.5, unit="meV")
    single = cvmtc.extrapolate("square", coupling=-1, field=0.5)
    assert in_kelvin.t_c == pytest.approx(11.604518 * single.t_c, rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        {"lattice": "square", "potts": 3, "coupling": -1},
        slow({"lattice": shells(TRIANGULAR, -1, 1)}),
        slow({"lattice": shells(SQUARE, -1, 0.5), "potts": 3}),
        slow({"lattice": "triangular", "coupling": -1, "spin": 1, "crystal_field": 1}),
    ],
    ids=["critical at zero", "six-state clock", "potts with second neighbours", "spin 1"],
)
def test_gaps_that_merge_give_no_number_by_any_method(model, simulations):
    result = cvmtc.extrapolate(**model, strict=False)
    assert (result.status, result.t_c, simulations) == ("not-converged", None, [])
    assert "Kosterlitz-Thouless" in result.note


@pytest.mark.slow
@pytest.mark.parametrize("name", ["villain", "triangular-af"])
def test_what_orders_at_no_temperature_gets_no_number(name, narrow):
    assert not cvmtc.extrapolate(LATTICES / f"{name}.toml", method="strips", strict=False).t_c


@pytest.mark.slow
def test_a_clusters_first_order_line_that_breaks_no_symmetry_is_no_proof_of_a_transition():
    """A field rounds off the transition of the Baxter-Wu model, but small clusters still show one."""
    assert not cvmtc.extrapolate(CONFIGS / "baxter-wu.toml", field=0.05, method="strips", strict=False).t_c


@pytest.mark.slow
def test_past_the_critical_field_there_is_no_transition(narrow):
    result = cvmtc.extrapolate("square", coupling=-1, field=4.5)
    assert (result.status, "do not cross above T" in result.note) == ("no-transition", True)


@pytest.mark.slow
def test_a_phase_boundary_is_followed_to_where_it_reaches_zero(narrow):
    """Near the critical field, the spins against it are hard hexagons with the activity exp((12 - 2 h) / T)."""
    critical_activity = (11 + 5 * math.sqrt(5)) / 2  # Baxter, J. Phys. A 13, L61 (1980)
    result = cvmtc.extrapolate("triangular", coupling=-1, field=5.95, method="strips")
    assert covers(result, math.log(critical_activity) / 0.1)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"lattice": shells(SQUARE, 1e-5, 1)}, "2 sheets are joined so weakly"),
        slow({"lattice": shells(SQUARE, 1, -0.3), "field": 1e-5}, "a field may round it off"),
        slow({"lattice": shells(SQUARE, 0.003, 1)}, "do not settle"),
    ],
)
def test_a_weak_term_that_only_wider_strips_would_feel_gives_no_number(model, words):
    with pytest.raises(cvmtc.NoAnswerError, match=words):
        cvmtc.extrapolate(**model, method="strips")


def test_with_too_few_widths_strips_say_so_and_auto_goes_on(cli, simulations):
    lattice = shells(TRIANGULAR, 1, 0.5, 0.3, spin=2.5)
    with pytest.raises(cvmtc.NoAnswerError, match="too few widths fit"):
        cvmtc.extrapolate(lattice, method="strips")
    assert cvmtc.extrapolate(lattice).method == "Monte Carlo"


@pytest.mark.slow
def test_crossings_that_do_not_settle_are_left_to_the_simulation(simulations, narrow):
    with pytest.raises(cvmtc.NoAnswerError, match="do not settle"):
        cvmtc.extrapolate("triangular", coupling=-1, field=0.3, method="strips")
    assert cvmtc.extrapolate("triangular", coupling=-1, field=0.3).method == "Monte Carlo"


def test_a_precision_past_the_limit_gets_what_could_be_reached(monkeypatch, simulations):
    monkeypatch.setattr(sequence, "MEMORY_LIMIT", 2e7)
    result = cvmtc.extrapolate("square", potts=3, precision=1e-12)
    assert (covers(result, math.log(1 + math.sqrt(3))), "could not be reached" in result.note) == (True, True)


def test_a_finer_precision_buys_wider_strips(monkeypatch):
    monkeypatch.setattr(transfer_matrix, "WORK", transfer_matrix.WORK / 40)
    rough, fine = (cvmtc.extrapolate("square", potts=3, precision=precision) for precision in (None, 2e-5))
    assert fine.uncertainty < 2e-5 * fine.beta_c < rough.uncertainty


def test_a_quick_request_is_within_one_percent():
    request = Request(resolve(MODELS / "bilayer.toml", None, 1.0, None), budget=extrapolation.QUICK_BUDGET)
    result = extrapolation.true_transition(request)
    assert (result.method.startswith("transfer matrix"), result.t_c) == (True, pytest.approx(3.2076, rel=1e-3))


def test_threads_change_nothing():
    one, three = (cvmtc.extrapolate("triangular", spin=1, crystal_field=2, threads=threads) for threads in (1, 3))
    assert one.strips.crossings[-1].wide >= 11  # wide enough to be shared among threads
    assert (one.beta_c, one.uncertainty) == (three.beta_c, three.uncertainty)


@pytest.mark.slow
def test_a_line_follows_a_change_of_the_order(cli, tmp_path, narrow):
    """J2 = -1 has stripes, at the published T = 2.08."""
    rows = cli("extrapolate --set J2=0.5,1,-1 --plot line.png --csv --lattice", CONFIGS / "j1-j2-scan.toml").rows
    assert [float(row["t_c"]) for row in rows[1:]] == pytest.approx([5.257825, 2.082], rel=3e-4)
    assert [row["universality"] for row in rows] == ["Ising", "Ising", ""]
    assert (tmp_path / "line.png").exists()


@pytest.mark.parametrize(
    ("options", "words"), [("--dim 3", "two dimensions"), ("--dim 2 --disorder sites:0.9", "without disorder")]
)
def test_refusals(cli, options, words):
    result = cli(f"extrapolate --method strips {options}")
    assert (result.status, words in result.err) == (2, True)
