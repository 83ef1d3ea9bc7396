"""The log of indexing runs, and of the files that failed. It lies in the work index."""
