"""Person names and their component groups (PS3.5 6.2.1)."""

GROUPS = ("alphabetic", "ideographic", "phonetic")
_SPACES = " \u3000\0"


def groups_of(name: str) -> tuple[str, ...]:
    """The component groups, without the delimiters and spaces that mean nothing. Empty for an empty name."""
    groups = name.rstrip("^=" + _SPACES).split("=", len(GROUPS) - 1)
    if groups == [""]:
        return ()
    return tuple("^".join(part.strip(_SPACES) for part in group.split("^")).rstrip("^") for group in groups)
