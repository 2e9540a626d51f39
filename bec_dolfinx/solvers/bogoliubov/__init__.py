"""The Bogoliubov-de Gennes eigenproblem."""
