"""Bonds and fields as a file lists them, and the conventions that turn them into a model."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvmtc.arrays import Array, row_keys
from cvmtc.errors import InputError, shorten
from cvmtc.models.model import Model, check_size, from_triples
from cvmtc.readers.source import Options


@dataclass(frozen=True, eq=False)
class Listing:
    """The entries of a file, before their sign and their repeats are settled."""

    labels: Sequence[Hashable]
    ends: Array
    """The two sites of each entry, as indices into `labels`, with shape (entries, 2). Equal ends make a field."""
    values: Array
    lines: Array | None = None
    """The line of each entry, in a format that has lines."""
    fields: Array | None = None
    """The field on each site, in a format that keeps the fields apart from the bonds."""
    vartype: str | None = None
    """`spin` or `binary`, if the file declares one as dimod does. Its energy is then plus the sum."""
    offset: float = 0.0
    """The constant in the energy of such a model of dimod."""
    notes: tuple[str, ...] = ()


def site_name(text: str) -> str:
    """A name in Unicode's composed form, since an accent may be stored with its letter or after it."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def site_label(text: str) -> Hashable:
    """The label of a site: an integer if the text is one, with no plus sign or leading zero, and else its name."""
    return int(text) if re.fullmatch("0|-?[1-9][0-9]{0,17}", text) else site_name(text)


def build(listing: Listing, options: Options) -> Model:
    """The model in our convention, H = -sum J s s - sum h s with s = +1 or -1 and each bond once."""
    if listing.vartype and options.vartype not in (None, listing.vartype):
        raise InputError(f"the file declares the vartype {listing.vartype}; drop --vartype {options.vartype}")
    vartype = listing.vartype or options.vartype
    if vartype and options.energy_sign == "minus":
        raise InputError("with a vartype, as in dimod, the energy is plus the sum; drop --energy-sign minus")
    ends, values = listing.ends, listing.values
    if not options.adds_repeats(vartype):
        ends, values = _without_repeats(listing, allow_equal=options.duplicates == "same")
    sign = -1 if vartype or options.energy_sign == "plus" else 1
    model = from_triples(listing.labels, ends, sign * values)
    if listing.fields is not None:
        model = replace(model, fields=model.fields + sign * listing.fields)
    if vartype == "binary":
        model = _from_binary(model)
    check_size("the offset", listing.offset)
    notes = (*listing.notes, *_case_notes(listing.labels))
    return replace(model, constant=model.constant - listing.offset, notes=notes)


def _without_repeats(listing: Listing, allow_equal: bool) -> tuple[Array, Array]:
    """The ends and values of the entries, each bond once. A repeat is an error, unless it is equal and allowed."""
    ends, values, lines = listing.ends, listing.values, listing.lines
    _, first, group = np.unique(row_keys(np.sort(ends, axis=1)), return_index=True, return_inverse=True)
    repeated = first[group] != np.arange(len(ends))
    wrong = repeated & (values != values[first[group]]) if allow_equal else repeated
    if not wrong.any():
        return ends[~repeated], values[~repeated]
    row = int(wrong.argmax())
    if lines is None:
        pair = " and ".join(shorten(listing.labels[site]) for site in ends[row])
        where = f"the entry of {pair} is listed twice"
    else:
        where = f"line {lines[row]}: this bond or field is already on line {lines[first[group[row]]]}"
    if allow_equal:
        raise InputError(f"{where} with another value. Pass --duplicates sum to add them up")
    raise InputError(
        f"{where}. Pass --duplicates sum to add them up, or --duplicates same if each is listed in both directions"
    )


def _from_binary(model: Model) -> Model:
    """The model in spins s = +1 or -1, from one in variables x = 0 or 1, by substituting x = (1 + s) / 2."""
    J, h = model.couplings / 4, model.fields / 2
    fields = h + np.bincount(model.bonds.ravel(), np.repeat(J, 2), model.spins)
    return replace(model, couplings=J, fields=fields, constant=float(J.sum() + h.sum()))


def _case_notes(labels: Sequence[Hashable]) -> list[str]:
    """A note if two sites differ only in letter case, which may be a slip."""
    if isinstance(labels, range):
        return []
    spellings: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and (other := spellings.setdefault(label.casefold(), label)) != label:
            return [f"{shorten(other)} and {shorten(label)} differ only in letter case, and were read as two sites"]
    return []
