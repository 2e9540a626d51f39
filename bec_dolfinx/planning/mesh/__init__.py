"""The first mesh: a straight grid, a curved one, or the user's own."""
