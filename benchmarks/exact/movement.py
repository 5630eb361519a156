"""Every law of movement: that it conserves the total, and that it is of second order in space."""

from functools import partial

import numpy as np
import sympy
from sympy import Matrix, cos, exp, pi, sin

import fem_ecology as fe
from benchmarks.exact.case import Case, solved
from fem_ecology.start import started

BY_HABITAT = {"default": 1, "wood": 0.2}
LAWS = {
    "Fickian, by habitat": {"diffusion": BY_HABITAT},
    "ecological, by habitat": {"diffusion": BY_HABITAT, "movement": "ecological"},
    "ecological, with density": {"diffusion": "0.2 + u", "movement": "ecological"},
    "preference": {"diffusion": 1, "preference": BY_HABITAT},
    "anisotropy": {"diffusion": [[1, 0.3], ["0.3", 0.2]]},
    "dominant drift": {"diffusion": 0.01, "velocity": [1, "sin(x)"]},
    "drift with the seasons": {"diffusion": 0.1, "velocity": ["cos(3*t)", 0.5]},
    "taxis up a map": {"diffusion": 0.5, "taxis": {"quality": 2}},
    "taxis to a species": {"diffusion": 0.5, "taxis": {"prey": 2}},
    "density dependence": {"diffusion": "u"},
    "all at once": {
        "diffusion": "shelter*(0.2 + u)",
        "preference": BY_HABITAT,
        "velocity": [0.5, "sin(x)"],
        "taxis": {"quality": 1, "prey": 1},
    },
}


def change_of_total(law, periodic, cell_size):
    """The relative change of the totals of a moving species and of one that stays put."""
    wood = {"wood": {"disc": {"centre": [3, 2], "radius": 1.2}}}
    landscape = fe.rectangle(6, 4, cell_size=cell_size, habitats=wood, periodic=["x", "y"] * periodic or None)
    species = {
        "u": fe.Species(initial="0.1 + exp(-(x - 2)^2 - (y - 1)^2)", **law),
        "prey": fe.Species(initial="1 + 0.5*sin(pi*x/3)*sin(pi*y/2)"),
    }
    model = fe.Model(species, {"quality": "cos(pi*x/3)", "shelter": BY_HABITAT})
    integrator = started(fe.Scenario(model, landscape, until=0.5))
    before, integrals = integrator.state.copy(), integrator.space.integrals
    after = integrator.advance(0.5)
    if integrals(abs(after - before))[0] < 0.05 * integrals(before)[0]:
        raise AssertionError("the species hardly moved")
    return abs(integrals(after) / integrals(before) - 1).max()


x, y, t, u = sympy.symbols("x y t u")
EXACT = 1 + exp(-t) * sin(pi * x) * sin(2 * pi * y) / 2
PERIODIC = 1 + exp(-t) * sin(2 * pi * x + 1) * cos(2 * pi * y + 2) / 2
PREY = 1 + x**2 * y
TERMS = {
    "diffusion that varies": {"diffusion": (1 + x * y) / 10},
    "ecological diffusion": {"diffusion": (1 + x * y) / 10, "movement": "ecological"},
    "anisotropy": {"diffusion": Matrix([[0.2, 0.05], [0.05, 0.1]])},
    "drift": {"velocity": Matrix([y / 2, -x * y / 3])},
    "taxis to a species": {"taxis": 0.2},
    "density dependence": {"diffusion": u**2 / 10},
    "periodic sides": {"velocity": Matrix([0.3, 0.2]), "periodic": ["x", "y"]},
}


def manufactured_error(terms, cell_size):
    """The root-mean-square error when a source, derived by SymPy, makes a chosen function the solution."""

    def grad(f):
        return Matrix([f.diff(x), f.diff(y)])

    def as_text(value):
        return [[*map(str, row)] for row in value.tolist()] if isinstance(value, Matrix) else str(value)

    periodic, movement = terms.get("periodic"), terms.get("movement", "fickian")
    exact = PERIODIC if periodic else EXACT
    diffusion, velocity = terms.get("diffusion", sympy.Float(0.1)), terms.get("velocity", Matrix([0, 0]))
    D = diffusion.subs(u, exact)
    flux = -grad(D * exact) if movement == "ecological" else -D * grad(exact)
    flux += (velocity + terms.get("taxis", 0) * grad(PREY)) * exact
    source = exact.diff(t) + flux[0].diff(x) + flux[1].diff(y) - exact * (1 - exact)

    species = {
        "u": fe.Species(
            diffusion=as_text(diffusion),
            movement=movement,
            velocity=[*map(str, velocity)],
            taxis={"prey": terms["taxis"]} if "taxis" in terms else None,
            reaction=f"u*(1 - u) + {source}",
            initial=str(exact),
            boundary=None if periodic else {"all": {"value": 1}},
        ),
        "prey": fe.Species(initial=str(PREY)),
    }
    landscape = fe.rectangle(1, 1, cell_size=cell_size, periodic=periodic)
    space, state = solved(fe.Scenario(fe.Model(species), landscape, until=0.2, solver={"tolerance": 1e-6}))
    wanted = sympy.lambdify([x, y], exact.subs(t, 0.2))(*space.points.T)
    return np.sqrt(space.integrals([(state[0] - wanted) ** 2])[0])


CASES = [
    *(
        Case(f"Conservation: {name}{sides}", "Change of the total", 0, change, (0.25,), 1e-13, None)
        for name, law in LAWS.items()
        for sides in ("", ", periodic")
        for change in [partial(change_of_total, law, bool(sides))]
    ),
    *(
        Case(f"Manufactured: {name}", "RMS error", 0, partial(manufactured_error, terms), sizes, 2e-3)
        for name, terms in TERMS.items()
        for sizes in [(1 / 14, 1 / 28, 1 / 56)]
    ),
]
