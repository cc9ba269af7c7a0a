"""What `parladdr mesh info` tells of a mesh."""

from typing import Any

import numpy as np

from parladdr.arrays import Bools, sum_rows
from parladdr.mesh.curvature import true_extremes
from parladdr.mesh.mesh import Mesh
from parladdr.mesh.polyhedra import INTERIOR, Names
from parladdr.mesh.regions import regions_of
from parladdr.mesh.repair.names import named_sides


def describe(mesh: Mesh) -> dict[str, Any]:
    """The mesh's summary, with its extent, quality, names and notes. Collective."""
    part, geometry, comm = mesh.part, mesh.geometry, mesh.comm

    def least(values: Any) -> Any:
        return np.min(comm.allgather(np.min(values, axis=0, initial=np.inf)), axis=0).tolist()

    def extents(groups: tuple[Names, ...], among: Bools, sides_per_face: int) -> dict[str, dict[str, float]]:
        return {
            name: {
                "faces": comm.allreduce(len(sides)) // sides_per_face,
                "area": comm.allreduce(float(areas[sides].sum())) / sides_per_face,
            }
            for name, sides in named_sides(part, among).items()
            if any(name in group for group in groups)
        }

    areas, volumes, extremes = geometry.face_areas[mesh.topology.side_faces], mesh.true_volumes, true_extremes(part)
    areas = mesh.curvature.side_areas(part, areas) if mesh.curvature else areas
    edge_offsets, edges = mesh.topology.cell_edges
    diameters = np.repeat(geometry.cell_diameters, np.diff(edge_offsets))
    sphere_areas = np.cbrt(36 * np.pi * volumes**2)
    return mesh.summary() | {
        "box": [least(extremes), [-x for x in least(-extremes)]],
        "curved": comm.allreduce(len(mesh.curvature.cells)) if mesh.curvature else 0,
        "periodic": [axis for axis, period in zip("xyz", part.periods, strict=True) if period],
        "quality": {
            "smallest_diameter": least(geometry.cell_diameters),
            "smallest_volume": least(volumes),
            "shortest_edge": least(geometry.edge_lengths),
            "edge_ratio": least(geometry.edge_lengths[edges] / diameters),
            "sphericity": least(sphere_areas / sum_rows(part.cell_offsets, areas)),
            "most_faces": round(-least(-np.diff(part.cell_offsets).astype(float))),
        },
        "boundaries": extents(part.tag_names, part.side_tags > INTERIOR, 1),
        "sheets": extents(part.sheet_names, part.side_tags < INTERIOR, 2),
        "regions": {
            name: {"cells": comm.allreduce(len(cells)), "volume": comm.allreduce(float(volumes[cells].sum()))}
            for name, cells in regions_of(part).items()
        },
        "notes": list(mesh.notes),
        "fingerprint": mesh.fingerprint,
    }


def in_words(facts: dict[str, Any]) -> str:
    quality, width = (
        facts["quality"],
        max(map(len, facts["boundaries"] | facts["sheets"] | facts["regions"]), default=0),
    )

    def listed(key: str, count: str = "faces", measure: str = "area") -> list[str]:
        return [
            f"{name:{width}}  {each[count]:,} {count}, {measure} {each[measure]:.6g}"
            for name, each in facts[key].items()
        ]

    rows = {
        **{key: [f"{facts[key]:,}"] for key in ("cells", "faces", "edges", "vertices")},
        **({"curved": [f"{facts['curved']:,} of the cells"]} if facts["curved"] else {}),
        "h": [f"{facts['h']:.6g} (the smallest cell has {quality['smallest_diameter']:.6g})"],
        "volume": [f"{facts['volume']:.12g}"],
        "box": [" to ".join(f"({', '.join(f'{x:.9g}' for x in corner)})" for corner in facts["box"])],
        "periodic": [", ".join(facts["periodic"]) or "no"],
        "quality": [
            f"lowest sphericity {quality['sphericity']:.3g} (a cube has 0.806)",
            f"lowest ratio of an edge to its cell's diameter {quality['edge_ratio']:.3g}",
            f"at most {quality['most_faces']} faces in a cell",
        ],
        "boundaries": listed("boundaries"),
        **({"sheets": listed("sheets")} if facts["sheets"] else {}),
        **({"regions": listed("regions", "cells", "volume")} if facts["regions"] else {}),
        "repairs": facts["notes"],
    }
    return "\n".join(f"{key:12}" + f"\n{'':12}".join(lines or ["none"]) for key, lines in rows.items())
