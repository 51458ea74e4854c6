"""A circuit as arrays: its gates, the sites of its noise, and one row of it as Pauli rotations."""
