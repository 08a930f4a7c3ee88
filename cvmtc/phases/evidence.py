"""Whether a lattice may be said to order, or never to order, in zero field.

That there is no transition is an answer, and needs evidence. A cluster that merely fails to find an order has none.
"""

from __future__ import annotations

import math

from cvmtc.lattices.connectivity import connected_dimension
from cvmtc.lattices.net import Net
from cvmtc.numeric.planar.kac_ward import exact_beta
from cvmtc.phases.diagram import Diagram, Transition
from cvmtc.phases.ordered import Phase

NO_ENTROPY = 1e-6
"""An entropy per site that is smaller than this in size is zero."""


def is_refuted(net: Net, transition: Transition) -> bool:
    """Whether a transition was found where the exact solution has none, down to that temperature."""
    if transition.order is None or net.disorder:
        return False
    exact = exact_beta(net)
    return exact is not None and exact.beta == math.inf and transition.beta <= exact.checked_to


def has_negative_entropy_at_instability(diagram: Diagram) -> bool:
    """Whether the paramagnet's entropy is negative at its instability, so that some other order must come first."""
    if diagram.system.lattice.disorder or diagram.transition().kind != "continuous":
        return False
    return _last_entropy(diagram) < 0


def _last_entropy(diagram: Diagram) -> float:
    """The entropy per site where the disordered branch ends; 0 if it is within rounding error of that."""
    branch = diagram.disordered
    entropy = Phase(branch.at(branch.beta)).observables.entropy
    return entropy if abs(entropy) > NO_ENTROPY else 0.0


def why_order_is_expected(diagram: Diagram, bond_ordered_rung: str | None = None) -> str | None:
    """The reason, if any, to expect an order on a lattice whose diagram has no transition.

    An exact solution settles it. Otherwise an order is expected if one satisfies every bond, if another rung orders the
    bonds, or if the paramagnet's entropy turns negative. A paramagnet that keeps some entropy is evidence against an
    order only once it is colder than every bond.
    """
    net = diagram.system.lattice
    if net.disorder:
        return None
    if exact := exact_beta(net):
        return None if exact.beta == math.inf else f"the exact solution orders at T = {1 / exact.beta:.6g}"
    if net.is_bilinear and diagram.system.unfrustrated and connected_dimension(net) > 1:
        return "one order satisfies every bond"
    if bond_ordered_rung:
        return f"{bond_ordered_rung} finds an order of the bonds"
    entropy = _last_entropy(diagram)
    if entropy < 0:
        return "the entropy of its paramagnet turns negative"
    if entropy > 0 and diagram.disordered.beta * min(net.strengths.values()) < 1:
        return "the weakest bonds act only below that"
    return None
