"""Solvers: one method a file, with one driver and one certificate for all."""
