"""Regenerate the figures of three papers, test their claims, and write one table.

    ./run python demos/reproduce.py                      # every row that is not finished yet
    ./run python demos/reproduce.py fig2 "plankton_*"    # these rows only
    ./run python demos/reproduce.py --list

Stop it at any time. The same command continues: finished rows and runs are kept, and a run that was cut short
goes on from its checkpoint. It uses one core.
"""

import argparse
import shutil
import signal
import sys
import time
from fnmatch import fnmatchcase
from pathlib import Path

from papers import ecotone, mutualism, plankton, survey, table, two_predators, two_prey
from papers.bench import Bench, Row

SECTIONS = [part.SECTION for part in (mutualism, survey, two_prey, two_predators, plankton, ecotone)]
ROWS = [row for section in SECTIONS for row in section.rows]
DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("names", nargs="*", metavar="ROW", help="rows to run; * matches anything (default: all)")
    add("--out", type=Path, default=Path("out/papers"), metavar="DIR", help="default: %(default)s")
    add("--list", action="store_true", help="run nothing, and show the rows and their verdicts")
    add("--again", action="store_true", help="judge finished rows again, from the runs that are kept")
    add("--docs", action="store_true", help="copy the table and its pictures into docs/papers.md")
    args = parser.parse_args()
    if args.out.exists() and not args.out.is_dir():
        parser.error(f"--out: {args.out} is a file. Give a folder.")
    for name in args.names:
        if not any(fnmatchcase(row.name, name) for row in ROWS):
            parser.error(f"there is no row '{name}'. See them with --list.")

    if args.list:
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly after `| head`
    out, names = args.out.resolve(), args.names or ["*"]
    for row in (row for row in ROWS if any(fnmatchcase(row.name, name) for name in names)):
        if not args.list and (args.again or not table.kept(out, row)):
            test(row, out)
        record = table.kept(out, row)
        print(f"{row.name:26} {table.verdict(record):8} {row.claim}", flush=True)
        if record and not args.list:
            print(f"{'':35} {record['measured']}", flush=True)
    print(table.tally(out, SECTIONS))
    if not args.list:
        print(f"The table is {out / 'table.md'}")
    if args.docs:
        publish(out)


def test(row: Row, out: Path) -> None:
    """Run one row, and bring the table up to date."""
    bench, began = Bench(out, row.name), time.process_time()
    finding = row.test(bench)
    table.keep(out, row, finding, time.process_time() - began + bench.earlier_seconds, bench.runs)
    text = "# The three papers\n\n" + table.markdown(out, SECTIONS, "pictures")
    (out / "table.md").write_text(text, encoding="utf-8")


def publish(out: Path) -> None:
    page = DOCS / "papers.md"
    text = table.spliced(page.read_text(encoding="utf-8"), table.markdown(out, SECTIONS, "pictures/papers"))
    page.write_text(text, encoding="utf-8")
    if (out / "pictures").is_dir():
        shutil.copytree(out / "pictures", DOCS / "pictures" / "papers", dirs_exist_ok=True)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt as stop:
        print("Stopped. The same command continues from here.", file=sys.stderr)
        sys.exit(128 + getattr(stop, "signal", 2))
