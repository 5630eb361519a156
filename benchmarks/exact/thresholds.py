"""Least lengths by `persist`, and bifurcations by `continue`."""

from functools import cache, partial

import numpy as np

import fem_ecology as fe
from benchmarks.exact.case import Case, one_species

HOSTILE = {"all": {"value": 0}}
LOGISTIC = {"diffusion": 1, "reaction": "u*(1 - u)"}


def least(scenario, length, parameter="size"):
    """The critical length, where that of the scenario is `length`."""
    return length * fe.persist(scenario, critical=parameter).critical.value


def least_interval(cell_size, **keys):
    return least(one_species(fe.interval(2, cell_size=cell_size), **LOGISTIC, **keys), 2)


def least_radius(cell_size):
    return least(one_species(fe.disc(2, cell_size=cell_size), **LOGISTIC, boundary=HOSTILE), 2)


def least_patch(k, cell_size):
    landscape = fe.interval(101, cell_size=cell_size, habitats={"patch": {"interval": [50, 51]}})
    keys = {
        "diffusion": {"patch": 1, "default": 4},
        "reaction": {"patch": "u*(1 - u)", "default": "-0.5*u"},
        "preference": {"patch": k, "default": 1},
    }
    return least(one_species(landscape, **keys), 1)


def least_moving_habitat(m, cell_size):
    scenario = fe.Scenario.load("shifting_climate").set({"m": m, "landscape.cell_size": cell_size})
    return least(scenario, 1, "L")


def schnakenberg(cell_size):
    """On half a wavelength of the first pattern to grow."""
    species = {
        "u": fe.Species(diffusion=1, reaction="0.1 - u + u^2*v", initial=1),
        "v": fe.Species(diffusion="Dv", reaction="0.9 - u^2*v", initial=0.9),
    }
    return fe.Scenario(fe.Model(species, {"Dv": 8}), fe.interval(np.pi / 0.5845, cell_size=cell_size))


def turing_onset(cell_size):
    return fe.continue_(schnakenberg(cell_size), "Dv", 9).branch_points[0]


def turing_wave_number(cell_size):
    """At the onset, the patch on which that pattern grows fastest is half a wavelength long."""
    from scipy.optimize import minimize_scalar

    scenario = schnakenberg(cell_size).set({"Dv": 8.567627})

    def decay(factor):
        return -fe.steady(scenario.set({"landscape": scenario.landscape.scaled(factor)})).eigenvalues[0].real

    return 0.5845 / minimize_scalar(decay, bounds=(0.9, 1.2), options={"xatol": 1e-6}).x


def bratu(cell_size):
    landscape = fe.interval(1, cell_size=cell_size)
    return one_species(landscape, None, {"a": 1}, diffusion=1, reaction="a*exp(u)", boundary=HOSTILE)


def bratu_fold(cell_size):
    return fe.continue_(bratu(cell_size), "a", 4).folds[0]


def plankton(cell_size):
    landscape = fe.interval(2, cell_size=cell_size)
    return fe.Scenario("plankton", landscape, parameters={"b": 1.2}, initial={"N": 0.5, "P": 0.5})


def plankton_hopf(cell_size):
    return fe.continue_(plankton(cell_size), "b", 0.5).hopfs[0]


def edge(found):
    """Where the two kinds of vegetation are equally dense."""
    lead = found.fields["N1"] - found.fields["N2"]
    after = np.argmax(lead > 0)
    return np.interp(0, lead[after - 1 : after + 1], found.mesh.points[after - 1 : after + 1, 0])


@cache
def transect(cell_size):
    return fe.steady(fe.Scenario.load("ecotone").set({"landscape.cell_size": cell_size}))


SIZES = (0.1, 0.05, 0.025)
LENGTH = "Least length"
LEAKY = {"boundary": {"all": {"loss": 0.5}}}
RIVER = {"velocity": 1, "boundary": {"right": {"value": 0}}}
CASES = [
    Case("Hostile edges", LENGTH, np.pi, partial(least_interval, boundary=HOSTILE), SIZES, 1e-3),
    Case("Hostile edges, disc", "Least radius", 2.404826, least_radius, (0.2, 0.1, 0.05), 1e-3),
    Case("Leaky edges, b = 0.5", LENGTH, 2 * np.arctan(0.5), partial(least_interval, **LEAKY), SIZES, 1e-3),
    *(
        Case(
            f"Edge behaviour, k = {k}",
            LENGTH,
            2 * np.arctan(2**0.5 / k),
            partial(least_patch, k),
            SIZES,
            1e-3,
        )
        for k in (1, 2, 4)
    ),
    Case("Drift", LENGTH, 2.418399, partial(least_interval, **RIVER), SIZES, 1e-3),
    # The habitat's edges fall between nodes, so the error does not fall evenly.
    *(
        Case(f"A moving habitat, m = {m}", LENGTH, exact, partial(least_moving_habitat, m), SIZES, 1e-3, None)
        for m, exact in ((1, 2.105569), (0.5, 1.813799))
    ),
    Case("Schnakenberg", "Turing onset", 8.567627, turing_onset, (0.1,), 1e-6, None),
    Case("Schnakenberg, at the onset", "Wave number", 0.5845, turing_wave_number, (0.4, 0.2, 0.1), 1e-3),
    Case("Bratu", "Fold", 3.513831, bratu_fold, (0.04, 0.02, 0.01), 1e-3),
    Case("Plankton", "Hopf point", 0.626454, plankton_hopf, (0.25,), 2e-6, None),
    Case("Ecotone", "Place of the edge", 74.357, lambda size: edge(transect(size)), (0.05,), 1e-4, None),
    *(
        Case(
            f"Ecotone, {name}",
            "Total",
            exact,
            lambda h, name=name: transect(h).totals[name],
            (0.05,),
            1e-4,
            None,
        )
        for name, exact in (("N1", 22.3788), ("N2", 73.9284), ("S", 943.394))
    ),
]
