"""DOLFINx meshes."""
