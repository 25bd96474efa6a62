"""Robustness on Hock and Schittkowski's test problems; see docs/robustness.md."""
