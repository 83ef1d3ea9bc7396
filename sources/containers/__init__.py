"""Files that hold other files or data sets."""
