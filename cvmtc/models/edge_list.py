"""Edge lists: `i j J` for a bond and `i i h` for a field. Also dimod's COO and the Gset files."""

from __future__ import annotations

import re
from array import array
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from cvmtc.arrays import Array, row_keys
from cvmtc.errors import InputError, shorten
from cvmtc.models.model import MAX_SPINS, Model, from_triples
from cvmtc.models.rows import INTEGER, NUMBER, rows, to_float

Row = tuple[int, list[str]]
_VALUE_NAMES = {"weight", "w", "value", "coupling", "bias", "jij", "j_ij", "strength"}


def parse_edge_list(text: str, energy_sign: str | None = None, duplicates: str | None = None) -> Model:
    vartype = _vartype(text)
    if vartype and energy_sign == "minus":
        raise InputError("the vartype header says that the energy is plus the sum; drop --energy-sign minus")
    count, header, body = _preamble(rows(text))
    names, ends, values, lines = _read_body(body)
    if header and not names.keys().isdisjoint(header[1]):
        raise InputError(f"line {header[0]}: {shorten(header[1][-1])} is not a number; give the coupling")
    labels, place = _labels(list(names), ends, lines, count)
    ends = place[ends]
    if count and len(count[1]) == 2 and int(count[1][1]) not in (len(ends), (ends[:, 0] != ends[:, 1]).sum()):
        raise InputError(
            f"line {count[0]}: read as the counts of sites and bonds, it promises {count[1][1]} bonds, but there are "
            f"{len(ends)}. Is the file cut short, or does this line lack its coupling?"
        )
    if duplicates != "sum" and not (vartype and duplicates is None):
        ends, values = _without_repeats(ends, values, lines, allow_equal=duplicates == "same")
    model = from_triples(labels, ends, -values if vartype or energy_sign == "plus" else values)
    return _from_binary(model) if vartype == "BINARY" else model


def format_edge_list(model: Model, comment: str) -> str:
    """The model as an edge list that reads back exactly. A site with no bond gets a line for its field, even of 0."""
    listed = (model.fields != 0) | (np.bincount(model.bonds.ravel(), minlength=model.spins) == 0)
    bonds = (f"{i} {j} {J!r}\n" for (i, j), J in zip(model.bonds.tolist(), model.couplings.tolist(), strict=True))
    sites = zip(np.flatnonzero(listed).tolist(), model.fields[listed].tolist(), strict=True)
    return "".join(chain([f"# {' '.join(comment.split())}\n"], bonds, (f"{i} {i} {h!r}\n" for i, h in sites)))


def _vartype(text: str) -> str | None:
    match = re.search(r"#[ \t]*vartype[ \t]*[=:][ \t]*(\w*)", text, re.IGNORECASE)
    if match and match[1].upper() not in ("SPIN", "BINARY"):
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(f"line {line}: unknown vartype {shorten(match[1])}; use SPIN or BINARY")
    return match[1].upper() if match else None


def _preamble(lines: Iterator[Row]) -> tuple[Row | None, Row | None, Iterator[Row]]:
    """Take off a count line and a header row, if they are there."""
    count = header = None
    for number, cells in lines:
        if not count and not header and len(cells) <= 2 and all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells):
            count = number, cells
        elif not header and sum(map(bool, cells)) >= 3 and not any(map(_looks_numeric, cells)):
            header = number, cells
        else:
            body = chain([(number, cells)], lines)
            return count, header, _in_order(body, header[1]) if header else body
    if not count:
        raise InputError("there are no bonds or fields; write one `i j J` a line")
    return count, header, iter(())


def _looks_numeric(cell: str) -> bool:
    return bool(re.match(r"[+-]?[.,]?[0-9]|[+-]?(nan|inf)$", cell, re.IGNORECASE))


def _in_order(body: Iterator[Row], names: list[str]) -> Iterator[Row]:
    """Pick the two sites and the coupling by the header. Other columns may be an unnamed index, or hold remarks."""
    columns = [i for i, name in enumerate(names) if name]
    named = [i for i in columns if names[i].lower() in _VALUE_NAMES]
    capital = [i for i in columns if names[i] == "J" and "I" not in names]
    value = (named or capital or [columns[2]])[-1]
    wanted = [*[i for i in columns if i != value][:2], value]
    others = [i for i in columns if i not in wanted]
    for number, cells in body:
        if extra := [i for i in others if i < len(cells) and NUMBER.fullmatch(cells[i])]:
            raise InputError(
                f"line {number}: the column {shorten(names[extra[0]])} has numbers too; keep only i, j and J"
            )
        yield number, [cells[i] for i in wanted] if max(wanted) < len(cells) <= len(names) else [*cells, ""]


def _read_body(body: Iterator[Row]) -> tuple[dict[str, int], Array, Array, Array]:
    names: dict[str, int] = {}
    ends, values, lines = array("i"), array("d"), array("i")
    commas: list[tuple[int, str]] = []
    points = False
    for number, cells in body:
        if len(cells) != 3 or not all(cells):
            raise InputError(
                f"line {number}: expected two sites and a number, `i j J`, but found {shorten(' | '.join(cells))}. "
                "Start a comment with #"
            )
        first, second, text = cells
        try:
            value = float(text)
            points = points or "." in text
        except ValueError:
            value = to_float(text)
            if "," in text:
                commas.append((number, text))
        if not abs(value) <= 1e30 or "_" in text:
            raise InputError(f"line {number}: {shorten(text)} is not a finite number up to 1e30; give the coupling")
        ends.append(names.setdefault(first, len(names)))
        ends.append(names.setdefault(second, len(names)))
        values.append(value)
        lines.append(number)
    if commas and (points or all(re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", text) for _, text in commas)):
        raise InputError(
            f"line {commas[0][0]}: the comma in {shorten(commas[0][1])} could mark decimals or thousands; use points"
        )
    return names, np.array(ends, np.int64).reshape(-1, 2), np.array(values), np.array(lines)


def _labels(names: list[str], ends: Array, lines: Array, count: Row | None) -> tuple[list[Hashable], Array]:
    """The labels as given, in numerical order if they are numbers, and the place of each name among them."""

    def line_of(name: str) -> int:
        return int(lines[(ends == names.index(name)).any(axis=1).argmax()])

    numbers: dict[int, str] = {}
    for name in names:
        if INTEGER.fullmatch(name):
            value: float = int(name)
        elif NUMBER.fullmatch(name) and re.search("[.,]", name):
            value = to_float(name)
        else:
            continue
        if value % 1 != 0:
            raise InputError(f"line {line_of(name)}: the site {shorten(name)} is a fraction; the columns are `i j J`")
        if numbers.setdefault(int(value), name) != name:
            other = numbers[int(value)]
            raise InputError(f"line {line_of(name)}: is {name!r} the site {other!r}? Spell each site one way")
    numbered = len(numbers) == len(names)
    if count and (total := int(count[1][0])) != len(names):
        base = 0 if 0 in numbers else 1
        if not numbered or total > MAX_SPINS or not all(base <= n < base + total for n in numbers):
            raise InputError(
                f"line {count[0]}: read as the count of sites, it promises {total}, which does not fit the "
                f"{len(names)} sites named below. Correct or remove it"
            )
        numbers = {n: str(n) for n in range(base, base + total)} | numbers
    if not numbered:
        return list(names), np.arange(len(names))
    ordered = sorted(numbers)
    place = {numbers[n]: i for i, n in enumerate(ordered)}
    return [n if numbers[n] == str(n) else numbers[n] for n in ordered], np.array([place[n] for n in names], int)


def _without_repeats(ends: Array, values: Array, lines: Array, allow_equal: bool) -> tuple[Array, Array]:
    _, first, group = np.unique(row_keys(np.sort(ends, axis=1)), return_index=True, return_inverse=True)
    repeated = first[group] != np.arange(len(ends))
    wrong = repeated & (values != values[first[group]]) if allow_equal else repeated
    if wrong.any():
        row = int(wrong.argmax())
        fix = "" if allow_equal else ", or --duplicates same if each is listed in both directions"
        raise InputError(
            f"line {lines[row]}: this bond or field is already on line {lines[first[group[row]]]}"
            f"{' with another value' * allow_equal}. Pass --duplicates sum to add them up{fix}"
        )
    return ends[~repeated], values[~repeated]


def _from_binary(model: Model) -> Model:
    """Substitute x = (1 + s) / 2."""
    J, h = model.couplings / 4, model.fields / 2
    fields = h + np.bincount(model.bonds.ravel(), np.repeat(J, 2), model.spins)
    return replace(model, couplings=J, fields=fields, constant=float(J.sum() + h.sum()))
