"""The long random searches, for `scripts/explore`."""

import argparse
import contextlib
import io
import sys
import traceback
import warnings

import jax
from sequences import check_sequence
from test_programs import checked

SEARCHES = {"features": check_sequence, "programs": checked}

parser = argparse.ArgumentParser("scripts/explore", description="Try many random cases, and name those that fail.")
parser.add_argument("search", choices=SEARCHES, help="sequences of features and actions, or programs for the kernel")
parser.add_argument("first", type=int, help="the number of the first case")
parser.add_argument("count", type=int)
arguments = parser.parse_args()
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
warnings.filterwarnings("ignore", "the function, its data")

failed = []
for number in range(arguments.first, arguments.first + arguments.count):
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            SEARCHES[arguments.search](number)
    except Exception:
        print(f"Case {number} fails:\n{traceback.format_exc()}", flush=True)
        failed.append(number)
print(f"{len(failed)} of {arguments.count} cases failed", *failed)
sys.exit(bool(failed))
