"""`minimize`: the compiled loop, stopping, history, and batching over cores and devices."""
