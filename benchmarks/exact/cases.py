"""All the cases, under the headings of the table."""

from benchmarks.exact import fronts, movement, thresholds

GROUPS = {
    "Fronts and spread": fronts.CASES,
    "Thresholds and steady states": thresholds.CASES,
    "Laws of movement": movement.CASES,
}
