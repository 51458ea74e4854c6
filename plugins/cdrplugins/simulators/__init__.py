"""Simulators for the exact values of training circuits."""

from cdrplugins.simulators.mps_simulator import MPSSimulator
from cdrplugins.simulators.pauli_propagation import PauliPropagation
from cdrplugins.simulators.stim_simulator import StimSimulator

__all__ = ["MPSSimulator", "PauliPropagation", "StimSimulator"]
