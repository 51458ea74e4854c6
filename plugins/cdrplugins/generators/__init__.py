"""Generators of training circuits."""

from cdrplugins.generators.clifford_paths import CliffordPaths
from cdrplugins.generators.clifford_swap import CliffordSwap
from cdrplugins.generators.mcmc import MCMC
from cdrplugins.generators.steered_swap import SteeredSwap

__all__ = ["MCMC", "CliffordPaths", "CliffordSwap", "SteeredSwap"]
