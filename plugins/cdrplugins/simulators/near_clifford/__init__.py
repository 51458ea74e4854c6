"""The kernels of the `stim` simulator."""
