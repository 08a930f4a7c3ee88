"""The simulation on real magnets, and on models whose order is hard to see or absent."""

import math
import re

import numpy as np
import pytest
from conftest import CONFIGS, DATA, LATTICES, reference_rows

import cvmtc
from cvmtc.lattices.connectivity import components
from cvmtc.numeric.monte_carlo.geometry import piece_of
from cvmtc.numeric.monte_carlo.sublattice_flips import waves_of_flips
from cvmtc.readers.catalog import resolve

TRUTH = {row["name"]: row for row in reference_rows("magnets/truth.csv")}


def simulated(lattice, **options):
    return cvmtc.extrapolate(lattice, method="monte-carlo", strict=False, **options)


def flip_waves(lattice, field=0.0):
    net = resolve(lattice).net
    return waves_of_flips(piece_of(net, components(net)[0], field, 0.4))


def test_the_baxter_wu_model_keeps_its_energy_under_flips_of_period_three():
    waves = flip_waves(CONFIGS / "baxter-wu.toml")
    assert (len(waves), np.allclose(3 * waves, np.rint(3 * waves))) == (3, True)


@pytest.mark.parametrize(("lattice", "field"), [("triangular", 0.0), (CONFIGS / "baxter-wu.toml", 0.1)])
def test_bonds_and_fields_allow_no_flip_of_a_sublattice(lattice, field):
    assert flip_waves(lattice, field).tolist() == [[0, 0]]


@pytest.mark.slow
def test_the_baxter_wu_model_is_at_its_exact_temperature():
    result = simulated(CONFIGS / "baxter-wu.toml")
    assert abs(result.t_c - 2 / math.asinh(1)) < 3 * result.t_c_uncertainty < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("path", [LATTICES / "villain.toml", DATA / "magnets" / "YMnO3.toml"])
def test_a_model_that_is_critical_only_at_zero_temperature_has_no_transition(path):
    assert simulated(path).status == "no-transition"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Cr2O3", "KCuF3", "MnO", "MnTe", "NiCl2", "NiO"])
def test_real_magnets_agree_with_an_independent_simulation(name):
    result, truth = simulated(DATA / "magnets" / f"{name}.toml", precision=2.5e-3), TRUTH[name]
    assert result.t_c_uncertainty < 0.01 * result.t_c
    assert abs(result.t_c - float(truth["t_c"])) < 3 * math.hypot(result.t_c_uncertainty, float(truth["uncertainty"]))


@pytest.mark.slow
def test_an_incommensurate_order_is_found_without_a_guess_of_it():
    """The reference is 27 +- 1 K, from the specific heat of one sample."""
    result = simulated(DATA / "magnets" / "MnWO4.toml")
    assert (result.t_c, "incommensurate" in result.note) == (pytest.approx(27, abs=2), True)


@pytest.mark.slow
def test_an_order_that_gets_no_sharper_is_given_as_an_interval():
    result = simulated(DATA / "magnets" / "LuMnO3.toml")
    low, high = map(float, re.search(r"between T = ([\d.]+) and ([\d.]+)", result.note).groups())
    assert (result.status, result.t_c, low < high < 3 * low) == ("not-converged", None, True)


@pytest.mark.slow
def test_the_triple_point_of_the_fcc_alloy_is_not_called_continuous():
    """Three first-order lines meet near this composition, and the samples freeze."""
    assert cvmtc.extrapolate("fcc", coupling=-1, composition=0.4, strict=False).transition != "continuous"
