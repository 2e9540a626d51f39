"""The package's own files: states, runs and sweeps."""
