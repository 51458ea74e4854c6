"""Rewrites a circuit in fewer entangling gates, by its structure and not by its angles."""
