"""Bounds and kinds of variable: the map between the user's points and a swarm's coordinates."""
