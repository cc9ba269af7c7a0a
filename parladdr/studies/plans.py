"""Which runs a study makes, and the folder of each. Importing this does not start MPI."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from parladdr import __version__
from parladdr.case import Case, load_case
from parladdr.case.former import KEPT_NOTE, with_former_default
from parladdr.case.keys import settings_of
from parladdr.compositions import COMPOSITIONS
from parladdr.errors import InputError
from parladdr.mesh.formats import openfoam_files
from parladdr.output.files import reason_of

Overrides = Mapping[str, Any]

# With these, the drift of an invariant is round-off, and not the error that Newton leaves.
_UNFORCED = {"fields.forced": False, "fields.exact": False, "solver.tolerance": 1e-13}
_SCHEMES = {
    "unconstrained": {"scheme.form": "unconstrained"},
    "lagged": {"scheme.form": "constrained", "scheme.multiplier": "lagged"},
    "conservative": {"scheme.form": "constrained", "scheme.multiplier": "conservative"},
}
_SAME_TOLERANCE = (
    "Every run has the same time.tolerance, so the error in time does not fall with h. The slopes are those of the "
    "error in space only while that is the larger."
)
_USUAL_COMPOSITIONS = {1: 1, 2: 1, 4: 3, 6: 9}  # by order in time
_HARMLESS = ("mesh.file", "output.time_limit", "output.checkpoint_minutes", "output.checkpoint_every")
_COMPANIONS = (".node", ".ele", ".face", ".h5")  # a mesh may go on in a file beside the one named


@dataclass(frozen=True)
class Member:
    """One run. `labels` are its first columns in the table."""

    name: str
    case: Case
    labels: dict[str, Any]

    def varied(self, suffix: str, overrides: Overrides, **labels: Any) -> "Member":
        return Member(self.name + suffix, self.case.replace(overrides), self.labels | labels)


@dataclass(frozen=True)
class Plan:
    """`conditions` holds whatever shapes the results and is not in the cases, such as PETSc options."""

    kind: str
    members: list[Member]
    notes: list[str] = field(default_factory=list)
    conditions: list[str] = field(default_factory=list)

    def under(self, *conditions: str) -> "Plan":
        return replace(self, conditions=[*self.conditions, *conditions])

    def resumed_in(self, out: Path) -> "Plan":
        """With the former default stabilisation if the study was begun with it: in every run, so no curve is mixed."""
        if not (out / "runs").is_dir() or self._has_runs_in(out):
            return self
        members = [replace(member, case=with_former_default(member.case)) for member in self.members]
        former = replace(self, members=members, notes=[*self.notes, KEPT_NOTE])
        return former if former._has_runs_in(out) else self

    def _has_runs_in(self, out: Path) -> bool:
        return any(self.folder_of(member, out).is_dir() for member in self.members)

    def folder_of(self, member: Member, out: Path) -> Path:
        """The name ends in a digest of every setting, so a run is only ever reused for the same problem."""
        settings = {key: value for key, value in settings_of(member.case).items() if key not in _HARMLESS}
        described = json.dumps([settings, _mesh_digests(member.case), self.conditions, __version__], sort_keys=True)
        return out / "runs" / f"{member.name}-{hashlib.sha256(described.encode()).hexdigest()[:8]}"


def base_case(kind: str, source: str, overrides: Overrides) -> Case:
    """The user's case, with what this kind of study changes unless --set says otherwise."""
    unforced = _UNFORCED if kind in ("constraint", "conservation") else {}
    return load_case(source, {"output.fields_every": -1, **unforced, **overrides})


def generated(case: Case, families: Sequence[str] = (), sizes: Sequence[int] = ()) -> list[Member]:
    """A size counts the cells along the side that has most. The other sides keep their proportion in mesh.n."""
    if not families and case.mesh.generate is None:
        raise InputError(f"{case.name} reads its mesh from a file. Give --meshes FILE..., or --family and --sizes.")
    members = []
    for family in dict.fromkeys(families or [str(case.mesh.generate)]):
        base = case.replace({"mesh.generate": family})
        sides = sides_of(base)
        most = max(sides)
        for size in sorted(set(sizes or (most, (3 * most + 1) // 2, 2 * most))):
            n = size if min(sides) == most else [max(1, round(side * size / most)) for side in sides]
            name = f"{family}-{size}"
            members.append(
                Member(
                    name, base.replace({"mesh.n": n} | scaled_size(base, most / size)), {"family": family, "mesh": name}
                )
            )
    return members


def scaled_size(case: Case, factor: float) -> dict[str, Any]:
    """The override that keeps mesh.size in proportion to the bricks, so that the fine cells shrink with them."""
    size = case.mesh.size
    if size is None or factor == 1:
        return {}
    return {"mesh.size": factor * size if isinstance(size, int | float) else f"{factor!r}*({size})"}


def sides_of(case: Case) -> tuple[int, ...]:
    assert case.mesh.n
    return (case.mesh.n,) * 3 if isinstance(case.mesh.n, int) else case.mesh.n


def from_files(case: Case, paths: Iterable[Path], family: str = "files") -> list[Member]:
    members = []
    for path in dict.fromkeys(paths):
        if not path.exists():
            raise InputError(f"--meshes: there is no file {path}. Check its name.")
        labels = {"family": family, "mesh": path.stem}
        members.append(Member(path.stem, case.replace({"mesh.file": str(path)}), labels))
    return members


def at_degrees(meshes: Sequence[Member], degrees: Sequence[int] = ()) -> list[Member]:
    return [
        mesh.varied(f"-k{degree}", {"space.degree": degree}, degree=degree)
        for degree in sorted(set(degrees or [meshes[0].case.space.degree]))
        for mesh in meshes
    ]


def convergence(members: list[Member]) -> Plan:
    case = members[0].case
    notes = [_SAME_TOLERANCE] if case.time.tolerance else []
    if case.fields.exact:
        return Plan("convergence", members, notes)
    manufactured = {"fields.exact": True, "fields.forced": True, "fields.project": False, "fields.E": None}
    manufactured |= {"fields.pi": None}
    note = (
        f"{case.name} does not set fields.exact, so these runs add the forcing that makes its A an exact solution. "
        "If A is one already, give --set fields.exact=true."
    )
    return Plan("convergence", [member.varied("", manufactured) for member in members], [note, *notes])


def constraint(members: list[Member]) -> Plan:
    starts = {"interpolated": False, "projected": True}
    varied = [
        member.varied(f"-{data}", {"fields.project": project}, data=data)
        for data, project in starts.items()
        for member in members
    ]
    return Plan("constraint", varied)


def cost(members: list[Member], orders: Sequence[int], compositions: Sequence[int]) -> Plan:
    """Each order by its usual composition, and each composition at θ = ½. With neither, the orders 1, 2 and 4."""
    steppings = {(order, _USUAL_COMPOSITIONS[order]) for order in (orders if orders or compositions else (1, 2, 4))}
    steppings |= {(COMPOSITIONS[substeps].order, substeps) for substeps in compositions}
    plan, varied = convergence(members), []
    for order, substeps in sorted(steppings):
        overrides = {"time.theta": 1.0 if order == 1 else 0.5, "time.composition": substeps}
        suffix = f"-order{order}" + ("" if substeps == _USUAL_COMPOSITIONS[order] else f"-composition{substeps}")
        varied += [member.varied(suffix, overrides, order=order, composition=substeps) for member in plan.members]
    return Plan("cost", varied, plan.notes)


def conservation(case: Case) -> Plan:
    members = [Member(name, case.replace(overrides), {"scheme": name}) for name, overrides in _SCHEMES.items()]
    return Plan("conservation", members)


def _mesh_digests(case: Case) -> list[str]:
    if case.mesh.file is None:
        return []
    named, digests = Path(case.mesh.file), []
    for path in openfoam_files(named) or (named, *filter(Path.is_file, map(named.with_suffix, _COMPANIONS))):
        try:
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        except OSError as error:
            raise InputError(f"cannot read the mesh {path}: {reason_of(error)}. Check its name.") from error
    return digests
