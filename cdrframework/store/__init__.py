"""The run store: what is written, where, and how a run is told from any other."""
