"""From boundary conditions by name to the mesh's tags."""

from collections.abc import Mapping
from difflib import get_close_matches

from parladdr.errors import InputError
from parladdr.mesh.mesh import Mesh


def conductor_tags(mesh: Mesh, conditions: Mapping[str, str]) -> list[int]:
    """`conditions` maps boundary names, and "default", to "natural" or "conductor"."""
    for name in conditions:
        if name != "default" and name not in mesh.boundary_names:
            near = get_close_matches(name, mesh.boundary_names, n=1)
            known = ", ".join(mesh.boundary_names) or "none"
            hint = f"; did you mean {near[0]}?" if near else "."
            raise InputError(
                f"boundary.{name}: the mesh has no boundary of that name{hint} "
                f"Its boundaries are: {known}. A periodic side is not a boundary."
            )
    tags = []
    for tag, names in enumerate(mesh.part.tag_names):
        named = {conditions[name]: name for name in names if name in conditions}
        if len(named) > 1:
            raise InputError(
                f"boundary.{named['natural']} is natural and boundary.{named['conductor']} is a conductor, but they "
                "share faces. Name only one of them, and let boundary.default cover the rest."
            )
        if next(iter(named), conditions.get("default", "natural")) == "conductor":
            tags.append(tag)
    return tags
