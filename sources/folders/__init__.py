"""Files in folders, on a local disk or a slow mount."""
