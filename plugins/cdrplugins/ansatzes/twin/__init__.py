"""The `twin` ansatz.

`observations` and `regression` learn the noise from Clifford circuits, and `lessons` keeps it. `ladder` follows the
target, `factors` turns that into a correction for each term and level, and `blend` joins the levels.
`demand` divides the shots beforehand.
"""
