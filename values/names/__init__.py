"""Person names: their component groups, folding, sounds, romanization and fuzzy words."""
