"""Tensor-product grids."""
