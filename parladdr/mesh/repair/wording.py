"""How notes and refusals name things."""

from parladdr.arrays import Ints
from parladdr.mesh.polyhedra import Polyhedra

_SAME_VOLUME = 1e-5  # a smaller change may be the rounding of the nodes of straight cells


def counted(count: int, noun: str) -> str:
    plural = noun.removesuffix("ex") + "ices" if noun.endswith("vertex") else noun + "s"
    return f"{count} {noun if count == 1 else plural}"


def corners_only(count: int, volume: float, lost: float) -> str:
    """The note on cells of higher order that are taken as straight."""
    note = f"used only the corners of {counted(count, 'higher-order cell')}"
    if abs(lost) <= _SAME_VOLUME * volume:
        return note
    change = f"{'loses' if lost > 0 else 'adds'} {100 * abs(lost / (volume + lost)):.3g}%"
    return f"warning: {note}, which {change} of the volume ({volume:.4g} for {volume + lost:.4g}); refine curved walls"


def vertex_name(mesh: Polyhedra, vertex: int | Ints) -> str:
    return f"vertex {mesh.vertex_ids[vertex]} at ({', '.join(f'{x:.9g}' for x in mesh.points[vertex])})"


def cell_name(mesh: Polyhedra, side: int | Ints) -> str:
    """The cell that a side belongs to."""
    return f"cell {mesh.cell_ids[mesh.cell_offsets.searchsorted(side, side='right') - 1]}"


def face_name(mesh: Polyhedra, side: int | Ints) -> str:
    vertices = mesh.vertex_ids[mesh.side_vertices[mesh.side_offsets[side] : mesh.side_offsets[side + 1]]]
    return f"the face with vertices {' '.join(map(str, vertices[:12]))}{' ...' * (len(vertices) > 12)}"
