"""Every row of docs/validation.md, on coarser cells."""

import pytest

from benchmarks.exact.cases import GROUPS
from benchmarks.validation import PAGE

CASES = [case for cases in GROUPS.values() for case in cases]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_known_answer_and_its_order(case):
    outcome = case.outcome(quick=True)
    assert case.is_met(outcome), outcome


def test_the_manual_lists_every_case():
    page = PAGE.read_text(encoding="utf-8")
    assert [case.name for case in CASES if f"| {case.name} | {case.figure} |" not in page] == []
