"""Counts an invader in made-up traps along a transect, and recovers its growth, mobility and capacity.

./run python demos/fit_counts.py
"""

import argparse
from pathlib import Path

import numpy as np
import pandas

import fem_ecology as fe

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/fit_counts"), help="the folder to write")
args = parser.parse_args()

truth = {"r": 0.6, "D": 2.0, "K": 30.0}
transect = {"landscape.interval": 60, "landscape.cell_size": 0.25, "until": 20}
scenario = fe.Scenario.load("fisher").set(transect | {"r": 1, "D": 1, "K": 15})

nature = fe.run(scenario.set(truth), args.out / "truth", overwrite=True)
random, traps = np.random.default_rng(0), np.arange(0.5, 60)
visits = [
    pandas.DataFrame({"x": traps, "t": t, "count": random.poisson(nature.sample("u", traps, t))})
    for t in (2, 5, 10, 15, 20)
]
pandas.concat(visits).to_csv(args.out / "counts.csv", index=False)

print(fe.fit(scenario, args.out / "counts.csv", ["r", "D", "K"], args.out, overwrite=True))
print(f"The truth: {truth}")
