"""Person names: their component groups, sounds, romanization and fuzzy words."""
