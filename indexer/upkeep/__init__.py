"""Keeping an index up: creating and dropping it, removal, pruning, upgrades and watching."""
