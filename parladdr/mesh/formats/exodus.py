"""Exodus II files, with names from blocks, side sets and node sets. meshio reads neither side sets nor polyhedra."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from parladdr.arrays import Ints, offsets_of, take_rows
from parladdr.errors import InputError
from parladdr.mesh.formats import shapes
from parladdr.mesh.formats.listing import Listing
from parladdr.mesh.formats.numbers import CUT_SHORT


def read(path: Path) -> Listing:
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == b"\x89HDF":
        from parladdr.mesh.hdf5 import open_hdf5

        with open_hdf5(path) as variables:
            return _listing(variables)
    if signature == b"CDF\x05":
        raise InputError("is in netCDF's CDF-5 layout; convert it first with `nccopy -k netCDF-4`")
    if not signature.startswith(b"CDF"):
        raise InputError("is neither netCDF nor HDF5, so it is not an Exodus II file; export it as one")
    from scipy.io import netcdf_file  # unlike the netCDF library, it notices when a file is cut short

    with path.open("rb") as file:
        try:
            contents = netcdf_file(file, mmap=False)
        except (ValueError, IndexError):
            if file.read(1):
                raise
            raise InputError(f"ends before its last array does; {CUT_SHORT}") from None
        return _listing(contents.variables)


def _listing(variables: Any) -> Listing:
    listing = Listing()
    axes = (
        variables["coord"][:]
        if "coord" in variables
        else [variables[n][:] for n in ("coordx", "coordy", "coordz") if n in variables]
    )
    listing.add_vertices(1 + np.arange(len(axes[0])), np.transpose(axes))
    count, regions = 0, _names(variables, "eb")
    for block in _blocks(variables, "connect|facconn"):
        first = count
        if f"facconn{block}" in variables:
            side_counts = variables[f"ebepecnt{block}"][:]
            labels = count + 1 + np.arange(len(side_counts))
            listing.add_polyhedra(labels, side_counts, *_faces(variables, variables[f"facconn{block}"][:] - 1))
            count += len(labels)
        elif f"connect{block}" in variables:
            table = variables[f"connect{block}"]
            kind = table.attrs["elem_type"] if hasattr(table, "attrs") else table.elem_type
            shape = shapes.BY_PREFIX.get((kind.decode() if isinstance(kind, bytes) else kind)[:3].upper(), shapes.LINE)
            listing.add_elements(shape, count + 1 + np.arange(table.shape[0]), table[:])
            count += table.shape[0]
        listing.name_cells(regions.get(block, str(block)), 1 + np.arange(first, count))
    for index, name in _sets(variables, "ss", "elem"):
        listing.name_sides(name, variables[f"elem_ss{index}"][:], variables[f"side_ss{index}"][:] - 1)
    # A node set and a side set may share a number, which must not make them one.
    for index, name in _sets(variables, "ns", "node"):
        listing.name_vertices(f"nodeset_{name}" if name.isdigit() else name, variables[f"node_ns{index}"][:])
    return listing


def _blocks(variables: Any, stem: str) -> list[int]:
    return sorted({int(match[1]) for name in variables if (match := re.fullmatch(rf"(?:{stem})(\d+)", name))})


def _faces(variables: Any, chosen: Ints) -> tuple[Ints, Ints]:
    """The sizes and the vertices of these faces, which are numbered through all the face blocks."""
    blocks = _blocks(variables, "fbconn")
    sizes, vertices = (np.concatenate([variables[f"{name}{b}"][:] for b in blocks]) for name in ("fbepecnt", "fbconn"))
    return sizes[chosen], vertices[take_rows(offsets_of(sizes), chosen)[1]]


def _sets(variables: Any, kind: str, members: str) -> list[tuple[int, str]]:
    """The index and the name of each set that is not empty."""
    return [(index, name) for index, name in _names(variables, kind).items() if f"{members}_{kind}{index}" in variables]


def _names(variables: Any, kind: str) -> dict[int, str]:
    """The name, or else the number, of each block or set by its index."""
    numbers = variables[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in variables else []
    rows = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else np.zeros((len(numbers), 1), dtype="S1")
    names = [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]
    return dict(enumerate((name or str(number) for name, number in zip(names, numbers, strict=False)), 1))
