"""Uses every public name of the first release, in the working folder. Later releases must pass it unchanged.

The model is logistic growth between two lethal ends, whose answers are known.
"""

import math
from pathlib import Path

import fem_ecology as fe

LENGTH = 5
WHEN_RARE = 1 - (math.pi / LENGTH) ** 2


def near(found, expected):
    assert math.isclose(found, expected, rel_tol=0.02), (found, expected)


@fe.model
def logistic(u, *, r=1.0):
    return {u: fe.Species(diffusion=1, reaction=r * u * (1 - u), boundary={"all": {"value": 0}})}


@fe.model
def every_function(u):
    one = fe.sqrt(fe.sin(u) ** 2 + fe.cos(u) ** 2) + fe.tanh(0 * u)
    return {u: fe.Species(reaction=fe.where(u < 9, fe.min(fe.max(one, 0), 2), 0) - fe.log(fe.exp(u)))}


near(fe.patches(every_function, until=1).densities["u"][-1, 0], 1 - 1 / math.e)
assert isinstance(logistic, fe.Model)

Path("plot.geojson").write_text('{"type": "Polygon", "coordinates": [[[0, 0], [3, 0], [0, 2], [0, 0]]]}')
Path("plot.geo").write_text(
    "Point(1) = {0, 0, 0}; Point(2) = {3, 0, 0}; Line(1) = {1, 2}; Transfinite Curve{1} = 4;"
)
for landscape, area in [
    (fe.rectangle(3, 2, cell_size=1), 6),
    (fe.disc(2, cell_size=0.4), 4 * math.pi),
    (fe.outline("plot.geojson", crs="none", cell_size=0.5), 3),
    (fe.mesh("plot.geo"), 3),
]:
    near(fe.check(fe.Scenario(logistic, landscape, until=1)).area, area)

assert "fisher" in fe.list()
Path("fisher.toml").write_text(fe.show("fisher"))
assert fe.Scenario.load("fisher.toml") == fe.Scenario.load("fisher")

scenario = fe.Scenario(
    logistic, fe.interval(LENGTH, cell_size=0.25), initial={"u": "0.1*sin(pi*x/5)"}, until=10, save_every=10
)
assert [found["stable"] for found in fe.analyse(scenario).to_dict()["equilibria"]] == [False, True]
near(fe.persist(scenario, "u").growth_rate, WHEN_RARE)
steady = fe.steady(scenario)
assert steady.stable
assert fe.continue_(scenario, "r", 1.1).to_dict()["folds"] == []
near(fe.lyapunov(scenario.set({"until": 30}), transient=15).exponent, steady.eigenvalues[0].real)

fe.run(scenario, "out")
fe.resume("out", until=20)
result = fe.open("out")
near(result.totals["u"].iloc[-1], steady.totals["u"])
assert fe.measure(result, "u").patches == 1

assert len(fe.converge(scenario, jobs=1).cell_sizes) == 3
assert len(fe.sweep(scenario, {"r": [0.2, 1]}, "sweep", jobs=1).rows) == 2
places = [1, 1.5, 2, 2.5]
rows = (f"{x},10,{u:.3f}\n" for x, u in zip(places, result.sample("u", places, t=10), strict=True))
Path("survey.csv").write_text("x,t,density\n" + "".join(rows))
near(fe.fit(scenario.set({"r": 0.9}), "survey.csv", ["r"], jobs=1).estimates["r"], 1)

fe.plot(result, "u.png")
fe.animate(result, "u.gif")
fe.report(result, "u.html")
fe.export(result, "u.csv")
assert all(Path(f"u.{ending}").stat().st_size for ending in ("png", "gif", "html", "csv"))

for error, work in [
    (fe.InputError, lambda: fe.view("no such run")),  # a window needs a display
    (fe.SolverError, lambda: fe.run(scenario.set({"species.u.reaction": "100*u^2"}), "blown up")),
]:
    try:
        work()
    except error:
        continue
    raise AssertionError(f"no {error.__name__}")
