"""Section 5 of Droniou, Oliynyk and Qian, J. Comput. Phys. 478 (2023), arXiv 2208.12009."""

from dataclasses import replace
from pathlib import Path

from parladdr.case import Case
from parladdr.case.load import BUILT_IN
from parladdr.errors import InputError
from parladdr.studies import plans
from parladdr.studies.plans import Member, Overrides, Plan

_SIZES = {"voronoi": (2, 4, 6, 8, 10), "tet": (3, 4, 5, 6, 7), "cube": (4, 6, 8, 12, 16)}
_FILES = {
    "voronoi": [f"voro-{number}.node" for number in (2, 4, 6, 8, 10)],
    "tet": [f"cube.{number}.node" for number in (2, 3, 4, 5, 6)],
}
# Table 1 as printed: h, dt, and the total of Newton iterations at each tolerance.
_PRINTED_H = {"voronoi": (0.83, 0.45, 0.31, 0.22, 0.18), "tet": (0.56, 0.50, 0.39, 0.31, 0.26)}
_PRINTED_DT = {"voronoi": (0.1, 0.083, 0.059, 0.043, 0.034), "tet": (0.1, 0.091, 0.077, 0.063, 0.05)}
_PRINTED_NEWTON = {
    1e-6: {"voronoi": (20, 24, 34, 60, 42), "tet": (20, 22, 26, 31, 32)},
    1e-10: {"voronoi": (23, 27, 36, 76, 59), "tet": (20, 22, 26, 32, 40)},
}


def paper_plans(folder: Path | None, levels: int, overrides: Overrides) -> tuple[list[Plan], Case]:
    """The studies on the coarsest `levels` meshes of each family, and the case for the singularity check."""
    source = str(BUILT_IN["paper"])  # not a file of that name
    forced = plans.base_case("convergence", source, {"solver.inexact": False, **overrides})
    meshes = _meshes(forced, folder, levels)
    unforced = _meshes(plans.base_case("constraint", source, overrides), folder, levels)
    notes = [] if folder else ["The paper_ columns are for the paper's own meshes, and these meshes are generated."]
    far = "The paper's fields break the Gauss law, so it is expected that projection moves E far."
    constraint = replace(plans.constraint(unforced), notes=[far])
    return [plans.convergence(meshes), Plan("newton", _table_1(meshes), notes), constraint], meshes[0].case


def _meshes(case: Case, folder: Path | None, levels: int) -> list[Member]:
    members = []
    for family, sizes in _SIZES.items():
        if folder and family in _FILES:
            paths = [folder / name for name in _FILES[family][:levels]]
            if missing := [path.name for path in paths if not path.is_file()]:
                raise InputError(
                    f"--meshes: {folder} has no {', '.join(missing)}. Name a folder with these meshes of HArDCore3D, "
                    "or drop --meshes to use generated ones."
                )
            members += plans.from_files(case, paths, family)
        else:
            members += plans.generated(case, [family], sizes[:levels])
    return plans.at_degrees(members)


def _table_1(meshes: list[Member]) -> list[Member]:
    """The runs at 1e-10 are those of the convergence study, and are made once."""
    return [
        mesh.varied(
            "",
            {"solver.tolerance": tolerance},
            tolerance=tolerance,
            paper_h=_PRINTED_H[family][level],
            paper_dt=_PRINTED_DT[family][level],
            paper_newton=totals[level],
        )
        for tolerance, families in _PRINTED_NEWTON.items()
        for family, totals in families.items()
        for level, mesh in enumerate(mesh for mesh in meshes if mesh.labels["family"] == family)
    ]
