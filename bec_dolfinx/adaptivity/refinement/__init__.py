"""From one start to a solution whose error is within the tolerance."""
