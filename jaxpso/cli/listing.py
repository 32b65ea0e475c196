"""`jaxpso list`."""

import inspect
import json
import textwrap
from argparse import Namespace

from jaxpso import METHODS, problems


def show(arguments: Namespace) -> int:
    if arguments.json:
        print(json.dumps({"methods": list(METHODS), "problems": problems.NAMES, "suites": problems.SUITES}, indent=1))
        return 0
    print("Methods")
    for name, factory in METHODS.items():
        print(
            f"  {name:16}{textwrap.shorten((inspect.getdoc(factory) or '').splitlines()[0], 102, placeholder=' ...')}"
        )
    print("\nProblems")
    for problem in map(problems.get, problems.NAMES):
        box = f"[{problem.bounds.lower[0]:g}, {problem.bounds.upper[0]:g}]"
        print(f"  {problem.name:25}{box:20}{'2-D only' * (problem.dim == 2)}{'noisy' * problem.stochastic}".rstrip())
    print("\nSuites")
    for name, members in problems.SUITES.items():
        print(f"  {name:10}{len(members):3} problems: {members[0]} to {members[-1]}")
    return 0
