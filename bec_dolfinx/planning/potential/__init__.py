"""What can be learnt of a potential by sampling it: wells, barriers, steps and rings."""
