"""From a kernel's source to PTX, with NVIDIA's run-time compiler. It needs no device."""

import functools
import re
from typing import Any

# The driver compiles PTX for its own GPU, so the oldest that CUDA 13 knows serves all. A product is not fused with a
# sum, so that a formula gives the same bits wherever it is computed, in any thread and in the interpreter.
_OPTIONS = (b"--gpu-architecture=compute_75", b"--std=c++17", b"--fmad=false")
_ADVICE = "kernel=True needs NVRTC on an NVIDIA GPU: install jaxpso's `cuda` extra"


@functools.lru_cache(maxsize=32)
def ptx_of(source: str) -> str:
    try:
        from cuda.bindings import nvrtc

        nvrtc.nvrtcVersion()  # loads the library
    except (ImportError, OSError, RuntimeError) as error:
        raise RuntimeError(f"{_ADVICE} ({error})") from error

    def checked(status: int, *values: Any) -> Any:
        if status:
            raise RuntimeError(f"NVRTC failed with {status!r}")
        return values[0] if values else None

    def text(what: str) -> str:
        found = b" " * checked(*getattr(nvrtc, f"nvrtcGet{what}Size")(program))
        checked(*getattr(nvrtc, f"nvrtcGet{what}")(program, found))
        return found.decode().rstrip("\0")

    program = checked(*nvrtc.nvrtcCreateProgram(source.encode(), b"jaxpso.cu", 0, [], []))
    try:
        if nvrtc.nvrtcCompileProgram(program, len(_OPTIONS), _OPTIONS)[0]:
            raise RuntimeError(f"NVRTC could not compile the kernel:\n{text('ProgramLog')[:2000]}")
        # A driver refuses PTX that is stamped with a later release than its own. Nothing of a minor release is used.
        return re.sub(r"^(\.version \d+)\.\d+", r"\1.0", text("PTX"), count=1, flags=re.MULTILINE)
    finally:
        nvrtc.nvrtcDestroyProgram(program)
