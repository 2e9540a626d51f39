"""From a model and its options to a symmetry, a box, a first mesh and first guesses."""
