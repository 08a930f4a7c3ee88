"""Each hand-written routine beside the library's, on the problem that it is there for."""

import subprocess
import sys
import timeit

import mpmath
import networkx
import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import LinearOperator, eigs, eigsh, gmres

import cvmtc
from cvmtc.numeric.finite.beliefs import Beliefs
from cvmtc.numeric.finite.hessian import Hessian
from cvmtc.numeric.finite.lanczos import lowest_pair
from cvmtc.numeric.finite.network import Network
from cvmtc.numeric.periodic.continuation import follow
from cvmtc.numeric.periodic.linear import Krylov, Precise
from cvmtc.numeric.periodic.stability import margin
from cvmtc.numeric.periodic.system import system_for
from cvmtc.readers.catalog import resolve
from cvmtc.regions.finite import finite_regions


def seconds(call):
    return min(timeit.repeat(call, number=1, repeat=3))


def state_of(problem, cluster, beta):
    equations = system_for(problem, cluster).equations(None, 0)
    return follow(equations.uncoupled(), equations.drive(beta, 0))


def comparisons():
    """(routine, the library's, our seconds, its seconds)."""
    state = state_of(resolve("square"), "3x4", 0.4)
    operator = state.jacobian("odd", 0.002)
    rhs = np.random.default_rng(0).normal(size=operator.shape[0])
    ours, theirs = (
        seconds(lambda: Krylov(operator)(rhs, 1e-9)),
        seconds(lambda: gmres(operator, rhs, rtol=1e-9, restart=400)),
    )
    yield "GMRES, 3x4 block", "scipy's `gmres`", ours, theirs

    sector, solver = state.equations.sectors["odd"], Krylov(operator)
    metric, size = state.equations.metric[sector.slots], len(sector.orbits)
    resolvent = LinearOperator(
        (size, size), lambda x: sector.collect(metric * solver(x[sector.orbit], 3e-3)), dtype=float
    )
    ours, theirs = (
        seconds(lambda: margin(state, "odd")),
        seconds(lambda: eigs(resolvent, 1, tol=1e-2, ncv=6, v0=np.ones(size))),
    )
    yield "Arnoldi, 3x4 block", "ARPACK's `eigs`", ours, theirs

    system = system_for(resolve(None, 10**6), "cube")
    with system.arithmetic.active(), mpmath.workprec(system.arithmetic.bits):
        equations = system.equations()
        matrix = follow(equations.uncoupled(), equations.drive(4e-7, 0)).jacobian("all")
        same = mpmath.matrix([[mpmath.mpf(str(entry)) for entry in row] for row in matrix])
        ours, theirs = (
            seconds(lambda: Precise(matrix)(matrix[0])),
            seconds(lambda: mpmath.lu_solve(same.copy(), same[0, :].T)),
        )
    yield "elimination in multiple precision, cube", "mpmath's `lu_solve`", ours, theirs

    network = Network(finite_regions(cvmtc.generate("square", size=128, couplings="diluted:0.8")))
    beliefs, hessian = Beliefs(network, network.minus_energy(0.48), even=True), Hessian(network, odd=True)
    for _ in range(20):
        beliefs.sweep()
    stiffness = hessian.matrix(hessian.inverses(beliefs.summary()[1]))
    shifted, start = stiffness + eye_array(hessian.size), np.random.default_rng(0).normal(size=hessian.size)
    ours, theirs = (
        seconds(lambda: lowest_pair(stiffness.__matmul__, start, lambda _: 1e-7, 10_000, 30)),
        seconds(lambda: eigsh(shifted, 1, which="SA", tol=1e-7, v0=start)),
    )
    yield "Lanczos, diluted 128x128", "ARPACK's `eigsh`", ours, theirs

    def python(code):
        return seconds(lambda: subprocess.run([sys.executable, "-c", code], check=True))

    yield (
        "late imports, `import cvmtc`",
        "importing the whole API",
        python("import cvmtc"),
        python("from cvmtc import *"),
    )
    base = "import numpy, scipy.sparse"
    yield (
        "maximal cliques, start-up",
        "importing networkx for `find_cliques`",
        python(base),
        python(f"{base}, {networkx.__name__}"),
    )
