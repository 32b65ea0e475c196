"""A compiler from one run's StableHLO to one CUDA kernel, in which a block of threads takes each run.

`translation.py` lists the passes in order, and `launch.py` puts the kernel into a JAX program.
"""
