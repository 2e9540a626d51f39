"""Descent, Newton's method, continuation and eigenvalues, each on one fixed system."""
