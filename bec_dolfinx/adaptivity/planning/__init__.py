"""The symmetry, box, mesh and guesses that a solve starts from."""
