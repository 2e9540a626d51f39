"""From several starts to the lowest state."""
