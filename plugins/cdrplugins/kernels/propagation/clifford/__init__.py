"""Exact propagation through Clifford rows, in which each Pauli has one path."""
