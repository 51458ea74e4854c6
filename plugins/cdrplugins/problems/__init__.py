"""The paper's two problems."""

from cdrplugins.problems.ising_qaoa import IsingQAOA
from cdrplugins.problems.somma_qpe import SommaQPE

__all__ = ["IsingQAOA", "SommaQPE"]
