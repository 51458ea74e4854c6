"""Conformance suites for plugins. In a pytest module, subclass one under a name that starts with `Test`,
and have its `make` return your plugin."""

from cdrframework.testing.ansatz import AnsatzConformance
from cdrframework.testing.executor import ExecutorConformance
from cdrframework.testing.generator import GeneratorConformance
from cdrframework.testing.problem import ProblemConformance
from cdrframework.testing.simulator import SimulatorConformance

__all__ = [
    "AnsatzConformance",
    "ExecutorConformance",
    "GeneratorConformance",
    "ProblemConformance",
    "SimulatorConformance",
]
