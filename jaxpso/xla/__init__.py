"""Everything that leans on XLA's internals. It changes speed and rounding, never what is computed."""
