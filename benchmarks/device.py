"""For someone who has a GPU or a TPU: checks, and then times beside evosax and a kernel written by hand.

python benchmarks/device.py [PART ...] [--methods pso,apso] [--runs 30 4096] [--budget 100000]

It runs from a checkout that is not installed. It needs jaxpso's dependencies, its extra `cuda`, `cuda12` or `tpu`,
pytest and evosax. A part is stopped, and fails, before it has taken ten minutes: give it fewer methods or runs then.
On the simulated GPU it takes small sizes, and shows no times.

contract    the promises of every method, for a few, as the kernel
methods     every method as the kernel against the CPU, in both precisions
sanitizer   NVIDIA's compute-sanitizer: memory, races and barriers
float32     times for 30 to 4,096 runs: a plain call, under jit, by step, and as XLA's program
float64     the same
graphs      evosax and XLA's program again, with their loops inside CUDA graphs
large       one swarm of 100,000
rule        both programs on either side of the choice between them
"""

import argparse
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PARTS = "contract", "methods", "sanitizer", "float32", "float64", "graphs", "large", "rule"
MOST_SECONDS = 570


def run_here(part: str, options: argparse.Namespace) -> bool:
    import device_checks
    import device_times

    device_checks.require_accelerator()
    return (device_checks.PARTS | device_times.PARTS)[part](options)


def run_apart(part: str, flags: list[str]) -> bool:
    """In a process of its own, since XLA reads its flags once, and a kernel that hangs must not end the others."""
    settings = {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
        "PYTHONUNBUFFERED": "1",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # some parts start further processes
    }
    if part == "graphs" and "SIMULATED_TOOLKIT" not in os.environ:  # the newest JAX needs machine code for it
        settings["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_gpu_enable_command_buffer=+WHILE"
    print(f"\n## {part}\n", flush=True)
    began = time.monotonic()
    command = [sys.executable, __file__, "--here", part, *flags]
    with subprocess.Popen(command, env=os.environ | settings, start_new_session=True) as process:
        try:
            outcome = "FAILED" if process.wait(MOST_SECONDS) else "passed"
        except subprocess.TimeoutExpired:
            outcome = "was STOPPED"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    print(f"\n{part} {outcome} after {time.monotonic() - began:.0f} s", flush=True)
    return outcome == "passed"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all, in this order")
    parser.add_argument("--methods", type=lambda names: names.split(","), help="separated by commas")
    parser.add_argument("--runs", type=int, nargs="+")
    parser.add_argument("--budget", type=int, help="evaluations of a run that is timed")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        return not run_here(options.here, options)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    flags = [word for word in sys.argv[1:] if word not in PARTS]
    failed = [part for part in options.parts or PARTS if not run_apart(part, flags)]
    print(f"\nFAILED: {', '.join(failed)}" if failed else "\nAll parts passed.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
