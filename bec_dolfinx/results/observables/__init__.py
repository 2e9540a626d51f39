"""What is measured of a solution, with the errors."""
