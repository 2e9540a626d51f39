"""The choice of box and mesh, and the error estimate that steers it."""
