"""Grids that are bent to follow a ring or a shell."""
