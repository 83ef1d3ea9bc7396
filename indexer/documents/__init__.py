"""A header to its documents: the instance's own, and the rollups of its series, study and patient."""
