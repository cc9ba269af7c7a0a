"""What researchers build on: a simulation's fields and steps, and the complex's products and brackets."""

import numpy as np
import pytest
from mpi4py import MPI

import parladdr

pytestmark = pytest.mark.anyranks

SU2 = parladdr.Algebra.named("su2")
CASE = {"mesh.generate": "voronoi", "mesh.n": 2, "space.degree": 1, "time.end": 0.2, "time.steps": 4}


def chaos(**more):
    return parladdr.Simulation(parladdr.load_case("chaos", CASE | {"solver.tolerance": 1e-12} | more))


def form(matrix, v, w):
    return v.dot(matrix * w)


def test_steps_of_ones_own_length_are_the_cases_own_and_can_be_reversed():
    with chaos() as planned, chaos() as free:
        end, start = list(planned)[-1], free.get_fields()
        free.step(0.05)
        assert [state.step for state in free] == [2, 3, 4]
        assert free.step(0.03).time == pytest.approx(0.23)
        free.set_fields(E=-free.get_fields()["E"])
        assert free.step(0.03).electric == pytest.approx(end.electric, rel=1e-9)
        for _ in range(4):
            state = free.step(0.05)
        assert (free.get_fields()["A"] - start["A"]).norm() < 1e-9 * start["A"].norm()
        assert state.gauss_drift < 1e-9


def test_fields_that_are_set_can_be_projected_and_bad_ones_change_nothing():
    with chaos() as simulation:
        A = simulation.get_fields()["A"]
        broken, mended = (simulation.set_fields(A=2 * A, project=project) for project in (False, True))
        assert mended.gauss < 1e-9 < 0.1 < broken.gauss
        for fields, message in (
            ({"phi": A}, "no field phi"),
            ({"A": A.array}, "PETSc vector"),
            ({"A": A * np.nan}, "finite"),
        ):
            with pytest.raises(parladdr.InputError, match=message):
                simulation.set_fields(E=A, **fields)
        with pytest.raises(parladdr.InputError, match="positive length"):
            simulation.step(-1)
        assert simulation.set_fields() == mended


def test_the_complex_gives_a_simulations_magnetic_energy_and_gauss_law():
    with chaos() as simulation, parladdr.Complex(parladdr.Mesh.generate("voronoi", 2), 1) as ddr:
        state, fields = next(iter(simulation)), simulation.get_fields()
        A, E = fields["A"], fields["E"]
        b, charge, magnetic = ddr.bracket(SU2, A, A), ddr.charge(SU2, E, A), 0.0
        for a in range(3):
            u, B, gauss = ddr.C.createVecRight(), ddr.C.createVecLeft(), ddr.G.createVecRight()
            u.array[:], B.array[:] = A.array[a::3], b.array[a::3] / 2
            magnetic += form(ddr.M_div, B := B + ddr.C * u, B) / 2
            u.array[:] = E.array[a::3]
            ddr.G.multTranspose(ddr.M_curl * u, gauss)
            assert gauss.array == pytest.approx(-charge.array[a::3], abs=1e-11)
        assert charge.norm() > 1e-3
        assert magnetic == pytest.approx(state.magnetic, rel=1e-12)
        points = [[0.2, 0.3, 0.4], [0.9, 0.1, 0.5]]
        assert ddr.evaluate("curl", A, points) == pytest.approx(simulation.evaluate(points)["A"])


def test_weighted_and_boundary_products_and_values_are_exact_for_polynomials(tmp_path):
    def scalar(points):
        return points[:, 0] + points[:, 2]

    def vector(points):
        return points[:, [1, 0, 0]] * [1, 0, 2]  # (y, 0, 2x)

    with parladdr.Complex(parladdr.Mesh.generate("tet", 2), 1) as ddr:
        fields = {space: getattr(ddr, f"interpolate_{space}")(scalar) for space in ("grad", "l2")}
        fields |= {space: getattr(ddr, f"interpolate_{space}")(vector) for space in ("curl", "div")}
        points, on_top = np.array([[0.2, 0.3, 0.4], [1, 1, 1]]), {"grad": 7 / 3, "curl": 1 / 3, "div": 4 / 3}
        for space, v in fields.items():
            exact, integral = (vector, 7 / 6) if space in ("curl", "div") else (scalar, 3 / 4)
            assert ddr.evaluate(space, v, points) == pytest.approx(exact(points))
            assert form(ddr.weighted_product(space, lambda points: points[:, 0]), v, v) == pytest.approx(integral)
            if space != "l2":
                assert form(ddr.boundary_product(space, ["zmax"]), v, v) == pytest.approx(on_top[space])
        shear = ddr.weighted_product(
            "curl", lambda points: np.tile([[1, 0, 1], [0, 1, 0], [1, 0, 2]], (len(points), 1, 1))
        )
        assert form(shear, fields["curl"], fields["curl"]) == pytest.approx(1 / 3 + 1 + 8 / 3)
        folder = MPI.COMM_WORLD.bcast(tmp_path)
        ddr.write(folder, u=("curl", fields["curl"]), q=("grad", fields["grad"]))
        assert all(f'Name="{name}1"' in next(folder.glob("fields/*.pvtu")).read_text() for name in "uq")
        with pytest.raises(parladdr.InputError, match="exists already"):
            ddr.write(folder)
