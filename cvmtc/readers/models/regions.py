"""Basic clusters that a user lists, in a file or in Python."""

from __future__ import annotations

import os
from collections.abc import Container, Hashable, Iterable, Iterator, Sequence

from cvmtc.errors import InputError, shorten
from cvmtc.files import FilePath, display_name, read_text
from cvmtc.models.model import MAX_REGION_SITES, Model
from cvmtc.readers.cells import Row, hash_positions, is_comment, lines, split
from cvmtc.readers.models.listing import site_name

RegionsSpec = FilePath | Iterable[Sequence[Hashable]]


def read_clusters(source: RegionsSpec, model: Model) -> list[list[int]]:
    """Basic clusters, one a line of a file or an item of a list, as site numbers."""
    site: dict[Hashable, int] = {site_name(str(label)): i for i, label in enumerate(model.labels)}
    entries: Iterable[tuple[str, Sequence[Hashable]]]
    if isinstance(source, str | os.PathLike):
        entries = ((f"{display_name(source)}: line {number}", row) for number, row in _rows(read_text(source), site))
    else:
        entries = ((f"region {number}", labels) for number, labels in enumerate(source, 1))
    clusters = []
    for where, labels in entries:
        if unknown := [label for label in labels if site_name(str(label)) not in site]:
            raise InputError(f"{where}: the model has no site {shorten(unknown[0])}; name sites as the model does")
        cluster = [site[site_name(str(label))] for label in labels]
        if len(set(cluster)) < len(cluster):
            raise InputError(f"{where}: a site is listed twice; list each once")
        if len(cluster) > MAX_REGION_SITES:
            raise InputError(
                f"{where}: {len(cluster)} sites are past the limit of {MAX_REGION_SITES}; split it into smaller "
                "regions that overlap, or try --cluster exact"
            )
        clusters.append(cluster)
    if not clusters:
        raise InputError("no regions are given; list the sites of one basic cluster a line")
    return clusters


def _rows(text: str, sites: Container[Hashable]) -> Iterator[Row]:
    """The names on each line. A # starts a comment unless it is part of a site's name.

    So a line is read whole, and then up to each # from the last to the first, until every cell is a site.
    """
    for number, line in lines(text):
        readings = [split(number, line[:end]) for end in (None, *reversed(hash_positions(line)))]
        cells = next((cells for cells in readings if all(site_name(cell) in sites for cell in cells)), readings[0])
        if not cells and not is_comment(line):
            cells = readings[0]
        if cells and (site_name(cells[0]) in sites or not is_comment(line)):
            yield number, cells
