"""The default method, `hybrid_pso`, and the searches that share its budget."""
