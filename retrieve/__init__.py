"""An indexed instance to its bytes, frames or picture, from where it lies."""
