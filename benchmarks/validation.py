"""Solves every problem with a known answer, and rewrites the tables in docs/validation.md.

./run python -m benchmarks.validation
"""

import sys
from pathlib import Path

from benchmarks.exact.cases import GROUPS
from benchmarks.table import markdown

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
MARK = "<!-- Below this line, the page is written by benchmarks/validation.py. -->"
HEADER = ("Problem", "Figure", "Exact", "Measured", "Error", "Cell or step", "Order")


def main() -> int:
    parts, missed = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK], []
    for heading, cases in GROUPS.items():
        rows = []
        for case in cases:
            value, error, order = outcome = case.outcome()
            figures = (f"{case.exact:.7g}", f"{value:.7g}") if case.exact else ("", "")
            setting, order = f"{case.settings[-1]:.3g}", "" if order is None else f"{order:.2f}"
            rows.append((case.name, case.figure, *figures, f"{error:.1e}", setting, order))
            missed += [] if case.is_met(outcome) else [case.name]
            print(*rows[-1], sep=" | ", flush=True)
        parts += [f"## {heading}", markdown(HEADER, rows)]
    PAGE.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    print(f"Wrote {PAGE}." + (f" Missed: {'; '.join(missed)}." if missed else ""))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
