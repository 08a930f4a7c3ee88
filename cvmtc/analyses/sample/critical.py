"""The critical point of one finite sample."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from cvmtc import progress
from cvmtc.analyses.critical_point import CriticalPoint, located
from cvmtc.errors import InputError, NoAnswerError, checked, joined
from cvmtc.readers.models.read import as_model
from cvmtc.readers.models.regions import RegionsSpec, read_clusters
from cvmtc.regions.finite import AUTO, FiniteRegions, check_cluster, fallback_note, finite_regions, first_regions

LOCALISED = 0.1
"""A mode that covers less than this fraction of the sites is called localised."""
_PRINTED_ACCURACY = 1e-8
"""The relative accuracy that the printed digits imply. A less accurate beta_c gets a note."""


def critical_sample(
    model: Any,
    *,
    cluster: str | None = None,
    regions: RegionsSpec | None = None,
    ignore_fields: bool = False,
    strict: bool = True,
) -> CriticalPoint:
    """The first beta at which a model's paramagnet loses stability, with the unstable mode.

    A mode with a small `participation_ratio` is localised, and marks no bulk transition. The arguments are those of
    `solve_many`; a model with fields has no paramagnet, and is refused unless `ignore_fields` is set.
    """
    cluster = cluster and check_cluster(cluster)
    model = as_model(model)
    if model.tables:
        raise InputError(
            f"{model.name} has forbidden states or more than two, and a sample's critical point is for Ising spins. "
            "Use `solve --temperatures`"
        )
    if not model.is_symmetric and not ignore_fields:
        raise InputError(
            f"{model.name} has fields (or other odd terms), which break the symmetry whose loss marks the critical "
            "point. Pass --ignore-fields to set them to zero"
        )
    model = model.without_fields()
    progress.report("finding the regions")
    first = first_regions(model, cluster, None if regions is None else read_clusters(regions, model))
    point = first_instability_of(first)
    if point.status in ("breakdown", "not-converged") and first.simpler and first.cluster == AUTO:
        note = fallback_note(first.simpler, point.cluster, point.status)  # pairs have a column of their own
        point = first_instability_of(replace(finite_regions(model, first.simpler), notes=(note,)))
    with progress.silence():
        bethe = point if point.cluster == "pair" else first_instability_of(finite_regions(model, "pair"))
    return checked(replace(point, bethe_beta_c=bethe.beta_c), strict)


def first_instability_of(regions: FiniteRegions) -> CriticalPoint:
    """The critical point with these regions, and notes on how far it can be trusted. A failure is in its `status`.

    The participation ratio of a unit mode v on N sites is 1 / (N sum v_i^4).
    """
    from cvmtc.numeric.finite.instability import first_instability
    from cvmtc.numeric.finite.network import Network

    point = CriticalPoint(lattice=regions.model.name, dim=None, cluster=regions.cluster)
    notes = [*regions.model.notes, *regions.notes]
    try:
        instability = first_instability(Network(regions))
    except NoAnswerError as error:
        return replace(point, status=error.status, note=joined(*notes, error.reason))
    point = replace(point, **located(instability.beta))
    if instability.amplitudes is None:
        coldest = 1 / instability.stable_to
        notes.append(f"there is no transition down to T = {coldest:.3g}" if coldest > 0 else "there is no transition")
    else:
        ratio = float(1 / (instability.amplitudes**4).sum() / regions.model.spins)
        point = replace(point, transition="continuous", participation_ratio=ratio, mode=instability.amplitudes)
        if ratio < LOCALISED:
            notes.append(f"the mode is localised on under {LOCALISED:.0%} of the sites: it marks no bulk transition")
        if instability.accuracy > _PRINTED_ACCURACY:
            notes.append(f"rigid bonds limit the relative accuracy of beta_c to about {instability.accuracy:.0e}")
    return replace(point, note=joined(*notes))
