"""From a kernel's source to PTX, with NVIDIA's run-time compiler. It needs no device."""

import functools
import re
from collections.abc import Sequence
from typing import Any

from jaxpso.cuda.bindings import UnusableGpu, installing_advice, load_bindings

# A product is not fused with a sum, so that a formula gives the same bits wherever it is computed: in any thread, and
# in the interpreter.
_OPTIONS = (b"--std=c++17", b"--fmad=false", b"--disable-warnings")
# The driver compiles PTX for its own GPU, so an older target serves every newer card. A kernel uses nothing later.
_LATEST_NEEDED = 80


def choose_target(supported: Sequence[int], capability: int | None) -> int:
    if capability is None:
        return min(supported)
    fitting = sorted(target for target in supported if target <= capability)
    if not fitting:
        raise UnusableGpu(
            f"this GPU has compute capability {capability / 10}, and this NVRTC compiles for {min(supported) / 10} and "
            "later: install jaxpso's `cuda12` extra"
        )
    return next((target for target in fitting if target >= _LATEST_NEEDED), fitting[-1])


@functools.lru_cache(maxsize=32)
def ptx_of(source: str, capability: int | None = None) -> str:
    """For a GPU of this compute capability, or else for every one that NVRTC knows."""
    nvrtc = load_bindings("nvrtc")

    def check(status: int, *values: Any) -> Any:
        if status:
            raise UnusableGpu(f"NVRTC failed with {status!r}: {installing_advice()} again")
        return values[0] if values else None

    def text(what: str) -> str:
        found = b" " * check(*getattr(nvrtc, f"nvrtcGet{what}Size")(program))
        check(*getattr(nvrtc, f"nvrtcGet{what}")(program, found))
        return found.decode().rstrip("\0")

    target = choose_target(check(*nvrtc.nvrtcGetSupportedArchs()), capability)
    options = [f"--gpu-architecture=compute_{target}".encode(), *_OPTIONS]
    program = check(*nvrtc.nvrtcCreateProgram(source.encode(), b"jaxpso.cu", 0, [], []))
    try:
        if nvrtc.nvrtcCompileProgram(program, len(options), options)[0]:
            log = text("ProgramLog")[:2000]
            raise UnusableGpu(f"NVRTC could not compile the kernel. If it is up to date, please report this:\n{log}")
        return _for_oldest_driver(text("PTX"))
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def with_room_for(blocks: int, ptx: str) -> str:
    """Makes the assembler leave registers for so many blocks on a multiprocessor.

    If NVRTC knew of that limit, it would compute addresses again in every turn, to save registers that are not scarce.
    """
    return re.sub(r"\.minnctapersm 1\b", f".minnctapersm {blocks}", ptx)


def _for_oldest_driver(ptx: str) -> str:
    """A driver refuses PTX of a later release than its own. Of what a minor release adds, a kernel has only hints."""
    ptx = re.sub(r'\.pragma "(?!nounroll")[^"]*";', "", ptx)
    return re.sub(r"^(\.version \d+)\.\d+", r"\1.0", ptx, count=1, flags=re.MULTILINE)
