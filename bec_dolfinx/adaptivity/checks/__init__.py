"""Whether a solution is the state that was asked for, and if it is not, why."""
