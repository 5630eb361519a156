"""A sharp edge between two kinds of vegetation on a smooth gradient of salt, after Jiang, Gao and DeAngelis.

The sea is at x = 0. Salt-tolerant plants (N2) salt the soil, and so push the sensitive ones (N1) inland.

    ./run python demos/salinity_ecotone.py
"""

import argparse
from pathlib import Path

import fem_ecology as fe

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/salinity_ecotone"), help="the run folder")
parser.add_argument("--cell-size", type=float, default=0.05, help="the spacing of nodes")
parser.add_argument("--until", type=float, default=1000, help="the end time")
args = parser.parse_args()

scenario = fe.Scenario(
    "ecotone",
    fe.interval(100, cell_size=args.cell_size),
    parameters={"g": "8 - 0.075*x"},  # the salinity of the groundwater
    initial={"N1": "0.7 * box(62.5, 37.5)", "N2": "box(12.5, 12.5)", "S": 0},
    until=args.until,
    save_every=10,
)
result = fe.run(scenario, args.out, overwrite=True)
result.plot(args.out / "salinity_ecotone.png")
