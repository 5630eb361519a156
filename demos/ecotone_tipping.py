"""Hysteresis of the salinity ecotone, and the least surge that shifts the vegetation for good.

On a smooth gradient of salt the edge has one resting place, and returns to it after any surge. A salty hollow
inland gives it a second. `sea` adds salt to all the groundwater: slowly as the sea rises, or in a surge.

    ./run python demos/ecotone_tipping.py
"""

import argparse
from math import exp, log
from pathlib import Path

from scipy.optimize import bisect

import fem_ecology as fe

LONGEST = 2000  # of the surges tried

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/ecotone_tipping"), help="a folder for the results")
parser.add_argument("--cell-size", type=float, default=0.1, help="the spacing of nodes")
parser.add_argument("--hollow", type=float, default=1.5, help="the extra salt in the hollow; 0 for none")
parser.add_argument(
    "--surges", type=float, nargs="+", default=[0.3, 0.5, 1, 3, 30], help="values of sea to try"
)
parser.add_argument("--precision", type=float, default=0.01, help="relative, of the least duration")
args = parser.parse_args()

coast = fe.Scenario(
    "ecotone",
    fe.interval(100, cell_size=args.cell_size),
    parameters={"sea": 0, "g": f"8 - 0.075*x + sea + {args.hollow}*exp(-((x - 86)/3)^2)"},
    initial={"N1": "0.7*(x > 70)", "N2": "x < 70"},
)
print(fe.continue_(coast.set({"sea": -0.4}), "sea", 0.6, args.out, overwrite=True))
before = fe.steady(coast, args.out / "before", overwrite=True)


def shifts(sea: float, duration: float) -> bool:
    """Whether the sensitive plants have lost ground once all has settled after a surge."""
    flood = coast.set(
        {"sea": sea, "until": duration, "save_every": duration, "start.run": args.out / "before"}
    )
    fe.run(flood, args.out / "surge", overwrite=True, progress=False)
    after = fe.steady(coast.set({"start.run": args.out / "surge"}))
    return after.totals["N1"] < 0.99 * before.totals["N1"]


rows = ["sea,least_duration"]
for sea in args.surges:
    if shifts(sea, LONGEST):
        power = bisect(lambda p, sea=sea: shifts(sea, exp(p)) - 0.5, 0, log(LONGEST), xtol=args.precision)
        rows.append(f"{sea:g},{exp(power):.3g}")
        print(f"A surge of {sea:g} shifts the edge for good if it lasts {exp(power):.3g}.")
    else:
        rows.append(f"{sea:g},")
        print(f"After a surge of {sea:g} the edge comes back, even if it lasts {LONGEST}.")
(args.out / "surges.csv").write_text("\n".join(rows) + "\n")
