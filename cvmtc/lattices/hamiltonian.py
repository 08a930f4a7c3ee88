"""The Hamiltonian of a problem in words, so that a reader can check its sign, its factors of two and its spins."""

from __future__ import annotations

from cvmtc.lattices.material import Material
from cvmtc.lattices.net import Net
from cvmtc.lattices.problem import Problem


def hamiltonian(problem: Problem) -> str:
    """The Hamiltonian as a sentence: the formula, the values of s, the disorder, and any conversion of a file's J."""
    net, material = problem.model, problem.material
    values = " or, on other sites, ".join(dict.fromkeys(map(str, net.spins)))
    clauses = [f"{_formula(net)}, with each bond counted once and s {net.spin.relation} {values}"]
    if material.components and net.spin.states == 2:
        down, up = material.components
        clauses.append(f"{down} is down and {up} is up")
    if problem.disorder:
        clauses.append(f"averaged over the disorder {problem.disorder}")
    if material.conversions:
        clauses.append(f"the file's J were {' and '.join(material.conversions)}")
    return "; ".join(clauses)


def _formula(net: Net) -> str:
    """The formula of H as text, with only the kinds of term that this net has."""
    formula = net.spin.hamiltonian
    if sizes := sorted({len(term.sites) for term in net.terms}):
        noun = "site" if sizes == [1] else "sites"
        formula += f" - sum J (products on {' or '.join(map(str, sizes))} {noun})"
    if any(spin.crystal_field for spin in net.spins):
        formula += " + sum D s^2"
    return formula


def units(material: Material) -> list[str]:
    """A sentence on the material's units, or none if it has no unit."""
    if material.unit is None:
        return []
    return [f"Temperatures are in K and beta in 1/K; couplings, fields and energies are in {material.unit}."]
