"""First guesses: clouds, arrangements of components, droplets and vortices."""
