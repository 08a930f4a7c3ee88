"""Whether the zeros of a model's tables leave any state at all. Local messages cannot tell.

This is a constraint satisfaction problem. It is solved by backtracking that maintains arc consistency (Mackworth,
Artif. Intell. 8, 99 (1977)): after each choice, every table strikes out the states that it no longer supports.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.models.model import Model

_REVISIONS = 50_000
"""The most revisions, or checks of one table, before the search is given up. They take about a second."""
_REVISIONS_PER_TABLE = 20
"""The further revisions that are allowed for each table, so that a large model is not given up for its size."""


def impossible(model: Model) -> InputError:
    """The error for a model that has no allowed state."""
    if model.observed:
        return InputError(
            f"{model.name}: the evidence has probability zero: the tables forbid every state that agrees with it. "
            "Check it, or pass --evidence none"
        )
    return InputError(f"{model.name}: the zeros in its tables forbid every state, so Z = 0. Check the tables")


def has_allowed_state(model: Model) -> bool | None:
    """Whether some state has a weight above zero; None if the search was given up."""
    return _Search(model).run()


class _Search:
    """One search for an allowed state."""

    def __init__(self, model: Model) -> None:
        states = model.free_states
        self.tables = [
            (sites, allowed)
            for tables in model.tables
            for sites, allowed in tables.each(tables.allowed, states)
            if not allowed.all()
        ]
        self.tables_at: defaultdict[int, list[int]] = defaultdict(list)
        for index, (sites, _) in enumerate(self.tables):
            for site in sites:
                self.tables_at[site].append(index)
        self.domains = {site: np.arange(states[site]) for site in self.tables_at}
        """The states that each site may still take."""
        self.history: list[tuple[int, Array]] = []
        """Each domain as it was before it was narrowed, so that a choice can be undone."""
        self.revisions_left = _REVISIONS + _REVISIONS_PER_TABLE * len(self.tables)

    def run(self) -> bool | None:
        """Whether some state is allowed; None if the revisions run out.

        Each site in turn is fixed to its first state. On a contradiction, the last choice is undone and struck out.
        """
        sites = list(self.domains)
        choices: list[tuple[int, int]] = []  # the site's position, and the length of the history before the choice
        position = 0
        is_consistent = self._propagate(set(range(len(self.tables))))
        while self.revisions_left > 0:
            if is_consistent:
                while position < len(sites) and len(self.domains[sites[position]]) == 1:
                    position += 1
                if position == len(sites):
                    return True
                choices.append((position, len(self.history)))
                self._narrow(sites[position], self.domains[sites[position]][:1])
            elif choices:
                position, length = choices.pop()
                self._undo_to(length)
                self._narrow(sites[position], self.domains[sites[position]][1:])
            else:
                return False
            is_consistent = self._propagate(set(self.tables_at[sites[position]]))
        return None

    def _propagate(self, pending: set[int]) -> bool:
        """Narrow the domains to what these tables support, and then their neighbours. False if one allows nothing."""
        while pending:
            self.revisions_left -= 1
            sites, allowed = self.tables[pending.pop()]
            entries = np.nonzero(allowed[np.ix_(*(self.domains[site] for site in sites))])
            if not len(entries[0]):
                return False
            for site, states in zip(sites, entries, strict=True):
                supported = np.flatnonzero(np.bincount(states))
                if len(supported) < len(self.domains[site]):
                    self._narrow(site, self.domains[site][supported])
                    pending.update(self.tables_at[site])
        return True

    def _narrow(self, site: int, domain: Array) -> None:
        self.history.append((site, self.domains[site]))
        self.domains[site] = domain

    def _undo_to(self, length: int) -> None:
        while len(self.history) > length:
            site, domain = self.history.pop()
            self.domains[site] = domain
