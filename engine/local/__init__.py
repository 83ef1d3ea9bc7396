"""Downloading, setting up and running a node on this machine."""
