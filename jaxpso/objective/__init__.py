"""The user's functions, objective and constraints alike, behind one `Evaluator` protocol."""
