"""An invasion whose front breaks into moving patches: Figure 2 of Morozov, Ruan and Li (2008).

Two species that need each other spread from a small box, and an exploiter follows them.

    ./run mpirun -n 8 python demos/patchy_spread.py
    ./run mpirun -n 8 python demos/patchy_spread.py --full
"""

import argparse
from pathlib import Path

import fem_ecology as fe

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/patchy_spread"), help="the run folder")
parser.add_argument("--side", type=float, default=240, help="the side of the square")
parser.add_argument("--until", type=float, default=200, help="the end time")
parser.add_argument("--full", action="store_true", help="the whole figure: side 400, until 400")
args = parser.parse_args()
side, until = (400, 400) if args.full else (args.side, args.until)

middle = side / 2
mutualists = f"5 * box({middle}, {middle}, 7.5, 10)"
scenario = fe.Scenario(
    "mutualism",
    fe.rectangle(side, side, cell_size=0.5),
    initial={"u1": mutualists, "u2": mutualists, "v": f"12 * box({middle + 2.5}, {middle + 5}, 5, 2.5)"},
    until=until,
    save_every=10,
)
result = fe.run(scenario, args.out, overwrite=True)
result.plot(args.out / "patchy_spread.png", kind="surface", species="u2")
