"""Which state a lattice is in: the disordered branch, the ordered ones, and the transition between them.

The CVM equations have many solutions, and the equilibrium is the stable one of lowest free energy. The disordered one
is cooled until it turns unstable, which is a continuous transition. If an ordered one has a lower free energy before
that, the transition is first-order, at the temperature where the two cross.

    search                          a problem with the user's choices: start here
    diagram                         the transition and the equilibrium state in one field
    disordered, ordered             the two kinds of solution that it compares
    candidates                      which orders it tries
    labels, landau                  the name of an order, and whether it can set in continuously
    auto, rung_solver, more_loops   `--cluster auto`
    evidence, trust                 checks on a cluster's answer, and the notes that they leave
    mean_field, hints               the transition in mean field, and a starting point for Monte Carlo
    alloy                           the same questions at a fixed composition

A *pattern* is a periodic arrangement of spins on a supercell, and a *seed* is one from which an ordered solution is
grown. The *ladder* is a lattice's list of ever larger choices of basic clusters, and a *rung* is one of them. A rung is
*sound* if its answer is not a known artefact of small clusters. `numeric.periodic` defines *drive* and *margin*.
"""
