"""A monopole is struck, rings, and radiates through absorbing walls. The mesh is fine only round its core.

mpirun -n 2 python -m mpi4py examples/monopole.py [--small]
"""

import sys

import parladdr  # isort: skip  (before NumPy, so that each rank takes one thread)
import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI
from scipy.integrate import solve_bvp

IS_SMALL = "--small" in sys.argv
HALF_SIDE, END, STEPS_A_UNIT = (6, 12, 4) if IS_SMALL else (12, 26, 6)
SHOWN = (2, 7, 12)  # the times of the slices
QUARTIC = 0.5  # it gives the Higgs field a mass, so that its tail does not reach the walls


def radial_equations(r, fields):
    """Of the static monopole of 't Hooft and Polyakov: Aᵃᵢ = ε_aij x_j (1 − K)/r² and φᵃ = x_a H/r²."""
    K, dK, H, dH = fields
    return np.array([dK, K * (K**2 + H**2 - 1) / r**2, dH, H * (2 * K**2 + QUARTIC * (H**2 - r**2)) / r**2])


r = np.linspace(1e-3, 24, 400)
guess = [1 / np.cosh(r), 0 * r, r * np.tanh(r), np.tanh(r)]
static = solve_bvp(radial_equations, lambda a, b: [a[0] - 1, a[2], b[0], b[2] - r[-1]], r, guess, tol=1e-6).sol


def hedgehog(points, profile):
    """ε_aij x_j profile"""
    return np.cross(np.eye(3), -points[:, None]) * profile[:, None, None]


def potential(points, t):
    r = np.linalg.norm(points, axis=1).clip(1e-3)
    return hedgehog(points, (1 - static(r)[0]) / r**2)


def higgs(points, t):
    r = np.linalg.norm(points, axis=1).clip(1e-3)
    return points * (static(r)[2] / r**2)[:, None]


def kick(points, t):
    """It has the monopole's symmetry, and carries no charge."""
    return hedgehog(points, 0.15 * np.exp(-(points**2).sum(axis=1) / 4))


case = parladdr.load_case(
    "monopole",
    {
        "mesh.box": [[-HALF_SIDE] * 3, [HALF_SIDE] * 3],
        "mesh.n": 6 if IS_SMALL else 8,
        "mesh.size": "max(0.75, 0.8*sqrt(x^2 + y^2 + z^2))",
        "space.degree": 0 if IS_SMALL else 2,
        "boundary.default": "absorbing",
        "higgs.quartic": QUARTIC,
        "higgs.vacuum": 1,
        "fields.A": potential,
        "fields.phi": higgs,
        "fields.E": kick,
        "fields.exact": False,
        "time.end": END,
        "time.steps": END * STEPS_A_UNIT,
        "solver.tolerance": 1e-6,
    },
)

across = np.linspace(-HALF_SIDE, HALF_SIDE, 120)
plane = [[x, y, 0.01] for y in across for x in across]
states, core, slices = [], [], {}
with parladdr.Simulation(case) as simulation:
    for state in simulation:
        states.append(state)
        core.append(simulation.evaluate([[0.9, 0.1, 0.1]])["E"][0, 1, 2])
        if state.step / STEPS_A_UNIT in SHOWN:
            slices[state.time] = np.linalg.norm(simulation.evaluate(plane)["E"], axis=(1, 2)).reshape(len(across), -1)

if MPI.COMM_WORLD.rank == 0:
    time, energy, lost = np.array([[state.time, state.energy, state.lost] for state in states]).T
    struck = states[0].electric
    print(f"share of the kick that has left: {lost[-1] / struck:.3f}")
    print(f"largest change of energy + lost: {np.ptp(energy + lost) / energy[0]:.1e}")

    figure = plt.figure(figsize=(8, 5.8), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(1, 1.1))
    for axes, (moment, values) in zip(above.subplots(1, len(SHOWN), sharey=True), slices.items(), strict=True):
        image = axes.imshow(values, extent=[-HALF_SIDE, HALF_SIDE] * 2, origin="lower", norm="log", clim=(2e-3, 0.2))
        axes.set(title=f"t = {moment:g}", xlabel="x")
    above.colorbar(image, ax=above.axes, label="|E| on z = 0")
    ringing, leaving = below.subplots(1, 2)
    ringing.plot(time, core)
    ringing.set(xlabel="time", ylabel="E in the core")
    leaving.plot(time, lost / struck)
    leaving.set(xlabel="time", ylabel="share of the kick that has left")
    figure.savefig("monopole.png", dpi=110)
