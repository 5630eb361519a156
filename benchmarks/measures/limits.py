"""How far the kernel is from what one core of this machine can do."""

import json
import subprocess
import tempfile
from argparse import Namespace
from pathlib import Path

from benchmarks.measures.costs import active
from benchmarks.runs import nanoseconds, run
from benchmarks.table import row

# The least that a node of the plankton model needs in one stage, with its two species.
BYTES = 2 * 8 * 5 // 4  # four stages share a pass, which reads three registers and writes two of them back
FLOPS = 2 * (9 + 4) + 13  # a lattice's stencil and an update for each species, and the reactions


def limits(options: Namespace) -> list[dict]:
    """Memory bandwidth and arithmetic peak, and the kernel's share of each."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "limits"), Path(__file__).with_suffix(".c")
        subprocess.run(
            ["cc", "-O3", "-march=native", "-ffp-contract=fast", source, "-o", program], check=True
        )
        rates = json.loads(subprocess.check_output([program]))
    flops = rates.pop("flops")
    rows = [row("Arithmetic peak of one core", flops / 1e9, "GFLOP/s")]
    rows += [row(f"Bandwidth of one core over {size}", rate / 1e9, "GB/s") for size, rate in rates.items()]
    for nodes, until, size in ((100_000, 400, "8 MB"), (4_000_000, 20, "512 MB")):
        info = run(active(options.scale * nodes, until))
        cost = nanoseconds(info)
        note = (
            f"{1e9 * BYTES / cost / rates[size]:.0%} of the bandwidth over {size} at {BYTES} bytes, "
            f"{1e9 * FLOPS / cost / flops:.0%} of the arithmetic peak at {FLOPS} operations"
        )
        rows.append(
            row(f"Cost of a node and stage, {info['nodes']:,} nodes", cost, "ns", note=note, run=info)
        )
    return rows
