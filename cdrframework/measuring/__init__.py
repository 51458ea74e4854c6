"""What is measured: observables, the settings that their terms share, and the outcomes."""
