"""Test functions, suites, and transforms for any function."""

from jaxpso.problems.benchmark import Benchmark
from jaxpso.problems.lookup import NAMES, SUITES, get, suite
from jaxpso.problems.transforms import bias, noise, random_rotation, rotate, shift

__all__ = ["NAMES", "SUITES", "Benchmark", "bias", "get", "noise", "random_rotation", "rotate", "shift", "suite"]
