"""One run: its problem, its state, its method, and the gate through which the method evaluates."""
