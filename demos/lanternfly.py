"""Fits the spread of the spotted lanternfly to surveys up to 2020, and forecasts the years after.

The file has a row for each surveyed 10 km cell and year, with columns longitude, latitude, bio_year and
established. docs/fitting.md says where the data come from.

    ./run python demos/lanternfly.py lanternfly_10km.csv
"""

import argparse
from pathlib import Path

import pandas
from scipy.spatial import KDTree

import fem_ecology as fe

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("surveys", type=Path, help="the CSV file")
parser.add_argument("--out", type=Path, default=Path("out/lanternfly"), help="the folder to write")
parser.add_argument("--cell-size", type=float, default=8, help="in km")
args = parser.parse_args()


@fe.model
def invasion(u, *, D=200.0, r=1.5, founders=0.5):
    """In km and years. The density is a share of the most that the land holds."""
    return {u: fe.Species(diffusion=D, reaction=r * u * (1 - u))}


# A plain, without coasts or hills, centred on the four cells in which it was found in 2014.
plain = fe.disc(600, cell_size=args.cell_size, crs="+proj=laea +lat_0=40.405 +lon_0=-75.706", unit="km")
scenario = fe.Scenario(invasion, plain, initial={"u": "founders * disc(0, 0, 10)"}, until=10)
fitted = fe.fit(
    scenario,
    args.surveys,
    ["D", "r", "founders", "survey.detection", "survey.background"],
    args.out,
    columns={"t": "bio_year", "presence": "established"},
    origin=2014,
    hold_out_after=2020,
    outside="nearest",
    overwrite=True,
)
print(fitted)
print(f"The front tends to {2 * (fitted.estimates['r'] * fitted.estimates['D']) ** 0.5:.0f} km a year.")


def scores(rows):
    """Brier scores, which are mean squared errors, and how often an invaded cell is ranked above another."""
    invaded = rows["observed"] == 1
    found = {"cells": len(rows), "invaded": invaded.mean(), "forecast": rows["fitted"].mean()}
    for name in ("fitted", "naive", "smoothed"):
        found[f"Brier {name}"] = ((rows[name] - rows["observed"]) ** 2).mean()
    for name in ("fitted", "naive", "smoothed"):
        found[f"AUC {name}"] = (rows[name].rank()[invaded].mean() - (invaded.sum() + 1) / 2) / (
            ~invaded
        ).sum()
    return found | {
        f"skill, {name}": 1 - found["Brier fitted"] / found[f"Brier {name}"] for name in ("naive", "smoothed")
    }


table = fitted.to_pandas()
later, last = table[table["held_out"]], table[table["t"] == 2020 - 2014]
# "No change" says only yes or no, which a Brier score punishes. The mean of ten cells is a harder rival.
_, nearest = KDTree(last[["x", "y"]]).query(later[["x", "y"]], 10)
later = later.assign(smoothed=last["observed"].to_numpy()[nearest].mean(axis=1))
years = {f"{2014 + t:.0f}": scores(rows) for t, rows in later.groupby("t")}
skill = pandas.DataFrame.from_dict(years | {"all": scores(later)}, orient="index")
skill.to_csv(args.out / "skill.csv", index_label="year")
print(skill.round(3).to_string())
