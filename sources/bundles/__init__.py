"""ZIP and tar bundles and compressed files, read in place."""
