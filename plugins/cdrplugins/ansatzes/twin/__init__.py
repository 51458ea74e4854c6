"""The `twin` ansatz.

`observations` and `regression` learn the noise from Clifford circuits. `ladder` follows the target, `factors` turns
that into a correction for each term and level, and `blend` joins the levels. `demand` divides the shots beforehand.
"""
