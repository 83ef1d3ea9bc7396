"""The field in which an instance lists what it refers to.

The same UIDs are among its terms, but each under the path of its sequence. Only a field of their own lets the engine
look up thousands of them at any path, and give them without reading a header.
"""

from dicomseek.values.headers.references import Reference

REFERS_TO = "refers_to"
"""Holds targets: the UID of an instance, or that of a whole series after a prefix."""
_SERIES = "series\\"  # No UID has a backslash.


def knows_references(index_format: int) -> bool:
    return index_format >= 3


def target_of(reference: Reference) -> str:
    return target_of_series(reference.uid) if reference.is_of_a_series else reference.uid


def target_of_series(uid: str) -> str:
    return _SERIES + uid


def is_a_series(target: str) -> bool:
    return target.startswith(_SERIES)


def uid_in(target: str) -> str:
    return target.removeprefix(_SERIES)
