"""The `cdr` command. Qiskit is imported only once a subcommand runs, so that help comes at once."""

from cdrframework.cli.commands import main

__all__ = ["main"]
