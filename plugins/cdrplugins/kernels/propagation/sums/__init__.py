"""Takes a sum of Paulis back through rotations and noise, and keeps its largest coefficients."""
