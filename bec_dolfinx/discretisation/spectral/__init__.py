"""Fourier, cosine and Bessel grids, on which the kinetic energy is diagonal. Only runs use them."""
