"""The bottom layer: boxes, problems, state, random numbers and the gate for evaluations."""
