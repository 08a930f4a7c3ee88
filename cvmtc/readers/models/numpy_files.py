"""numpy's `.npy` and `.npz`, and scipy's sparse `.npz`. Nothing is ever unpickled."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from tokenize import TokenError

import numpy as np
from scipy import sparse

from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.files import MAX_BYTES, too_large
from cvmtc.models.model import Model, check_spins
from cvmtc.readers.models import headers
from cvmtc.readers.models.listing import Listing, build
from cvmtc.readers.models.matrices import has_one_value_a_bond, matrix_listing, real_array, without_gaps
from cvmtc.readers.source import Options, Source

_BONDS = ("bonds", "edges", "pairs")
"""The names of an array that lists the pairs of sites."""


@contextmanager
def _loading() -> Iterator[None]:
    """Turn the many ways in which numpy fails on a damaged file into an `InputError`."""
    try:
        yield
    except (ValueError, OSError, EOFError, KeyError, MemoryError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        if "pickle" in str(error):
            raise InputError("it holds Python objects, which are never unpickled; save arrays of numbers") from None
        raise InputError(f"numpy cannot load it ({error}); save it again") from None


def read_npy(source: Source) -> Model:
    """The model of one array: a square matrix, rows `i j J`, or records with such names."""
    with _loading():
        array = np.lib.format.read_array(io.BytesIO(source.data), allow_pickle=False)
    return build(_array_listing(array, source.options), source.options)


def read_npz(source: Source) -> Model:
    """The model of scipy's sparse matrix, or of arrays of couplings, bonds and fields that are known by their names."""
    with _loading(), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise too_large("the unpacked archive", size, MAX_BYTES)
    with _loading():
        arrays = dict(np.load(io.BytesIO(source.data), allow_pickle=False))
        if is_sparse := {"format", "shape", "data"} <= arrays.keys():
            matrix = sparse.load_npz(io.BytesIO(source.data))
            if hasattr(matrix, "check_format"):  # the compressed formats trust their indices until they are asked
                matrix.check_format()
    listing = matrix_listing(matrix, source.options) if is_sparse else _named_listing(arrays, source.options)
    return build(listing, source.options)


def bond_listing(bonds: object, couplings: object, spins: int = 0) -> Listing:
    """The entries of `bonds`, which are rows of two site numbers, with a coupling for each or one for all."""
    ends, values = real_array("the bonds", bonds), real_array("the couplings", couplings)
    are_site_numbers = np.isfinite(ends) & (ends >= 0) & (ends == np.rint(ends))
    if ends.ndim != 2 or ends.shape[1] != 2 or not are_site_numbers.all():
        raise InputError("the bonds must be rows of two site numbers, counted from 0")
    check_spins("counted from 0 to its highest site number, the model", int(ends.max(initial=-1)) + 1)
    if values.shape not in ((), (len(ends),)):
        raise InputError(f"give one coupling, or one for each of the {len(ends)} bonds, not shape {values.shape}")
    labels = range(max(spins, int(ends.max(initial=-1)) + 1))
    return Listing(labels, ends.astype(np.int64), np.broadcast_to(values, len(ends)))


def _array_listing(array: Array, options: Options, spins: int = 0) -> Listing:
    """The entries of a square matrix, of rows `i j J`, or of records with such names.

    An array of 3 by 3 is a matrix if it is symmetric or triangular. `spins` is the number of sites, if fields tell it.
    """
    if names := array.dtype.names:
        columns = headers.as_given(options.columns, names) if options.columns else headers.by_names(names)
        if columns is None:
            raise headers.unsettled(1, names)
        array = np.column_stack([array[names[index]].ravel() for index in columns])
    array = real_array("the array", array)
    if array.ndim != 2 or array.shape[1] not in (3, len(array)):
        raise InputError(f"the array must be a square matrix, or rows `i j J`, not of shape {array.shape}")
    if array.shape[1] != 3 or (len(array) == 3 and not names and has_one_value_a_bond(without_gaps(array))):
        return matrix_listing(array, options)
    listing = bond_listing(array[:, :2], array[:, 2], spins)
    if not spins:  # as in an edge list, the sites are those that are named
        sites, ends = np.unique(listing.ends, return_inverse=True)
        listing = replace(listing, labels=sites.tolist(), ends=ends.reshape(-1, 2))
    if len(array) == 3 and not names:
        return replace(listing, notes=("the array is not symmetric, so it was read as three rows `i j J`",))
    return listing


def _named_listing(arrays: dict[str, Array], options: Options) -> Listing:
    """The entries of named arrays: the couplings, and beside them perhaps `bonds` and fields."""
    bonds = [name for name in arrays if name.lower() in _BONDS]
    fields = [name for name in arrays if headers.is_field(name) and name.lower() not in ("offset", "bias")]
    rest = [name for name in arrays if name not in bonds + fields]
    couplings = rest if len(rest) == 1 else [name for name in rest if headers.is_coupling(name)]
    unused = [name for name in rest if name not in couplings]
    if len(couplings) != 1 or len(bonds) > 1 or len(fields) > 1 or any(map(headers.is_field, unused)):
        raise InputError(
            f"its arrays are {', '.join(arrays) or 'none'}. Save the couplings as J, any fields as h, and with a "
            "list of couplings its bonds as bonds"
        )
    h = real_array("the fields", arrays[fields[0]]) if fields else None
    spins = h.size if h is not None and h.ndim else 0
    J = arrays[couplings[0]]
    listing = bond_listing(arrays[bonds[0]], J, spins) if bonds else _array_listing(J, options, spins)
    if h is not None and h.shape not in ((), (len(listing.labels),)):
        raise InputError(f"give one field, or one for each of the {len(listing.labels)} spins, not shape {h.shape}")
    notes = [f"the arrays {', '.join(unused)} were not used"] if unused else []
    return replace(listing, fields=h, notes=(*listing.notes, *notes))
