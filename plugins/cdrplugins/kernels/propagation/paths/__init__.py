"""Keeps a term's Pauli paths as a graph, which gives its value and its gradient under any Pauli noise."""
