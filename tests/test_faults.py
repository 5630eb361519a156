"""A quick sample of `python -m benchmarks.faults`, with real processes."""

import random

import pytest

from benchmarks import faults
from benchmarks.jobs import Lab

needs_mount = pytest.mark.skipif(not faults.can_mount(), reason="no file system may be mounted here")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return Lab(tmp_path_factory.mktemp("faults"))


@pytest.mark.parametrize("phase", ["compiling forms", "writing"])
def test_kill(lab, phase):
    faults.kill(lab, phase, random.Random(1))


def test_a_signal_at_the_time_limit(lab):
    faults.signals(lab, numbers=[10], counts=[1])


@needs_mount
def test_a_full_disk(lab):
    faults.full_disk(lab, kilobytes=[200])
    faults.full_cache(lab, kilobytes=[8])


@needs_mount
def test_a_read_only_home(lab):
    faults.read_only_home(lab)


def test_a_rank_that_raises_alone(lab):
    faults.a_rank_raises(lab, victims=[1])


def test_two_runs_in_one_folder(lab):
    faults.two_runs_in_one_folder(lab, races=0)


def test_runs_that_share_a_damaged_cache(lab):
    faults.a_damaged_cache(lab, harms=["changed"], runs=2)


def test_no_compiler(lab):
    faults.no_compiler(lab)
