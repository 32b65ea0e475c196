"""A rule for each StableHLO operation that the kernel can hold. A new one is a function with `@rule` in these."""

from jaxpso.cuda.operations import arithmetic, indexing, reductions, shapes  # noqa: F401
