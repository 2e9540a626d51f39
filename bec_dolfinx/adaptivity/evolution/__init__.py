"""Real time: the plan, the two runs whose difference is the error, and their meshes."""
