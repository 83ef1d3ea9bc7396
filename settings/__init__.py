"""Settings and errors, which every other folder may use."""
