"""Truncated Pauli propagation with noise: the observable is taken back through the circuit as a sum of Paulis.

`frame.py` is the way in. `circuit/` turns gates into arrays, `sums/` propagates, `paths/` keeps what a term did so that
it can be replayed under any noise, and `clifford/` does the same exactly for Clifford rows.

A letter is x + 2z: 0 for I, 1 for X, 2 for Z and 3 for Y. That of a pair is the first qubit's plus four times the
second's. A code is 16 times the number of a site, plus the letter that a Pauli has there.
"""
