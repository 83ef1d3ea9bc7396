"""What a caller says about a list, besides where it is."""

from typing import Any, NamedTuple

from dicomseek.settings.errors import UsageError


class ListOptions(NamedTuple):
    """The fields are named as the flags and the library's arguments are."""

    rows_encoding: str | None = None
    carry: tuple[str, ...] = ()
    """The headings of the columns for the output. "*" stands for all that are no keys."""
    nearest: int | None = None
    nearest_to: str | None = None

    @classmethod
    def taken_from(cls, arguments: dict[str, Any]) -> "ListOptions":
        """The options among the keyword arguments of a library call, from which they are removed."""
        given = {name: arguments.pop(name, None) for name in cls._fields}
        carry = given.pop("carry")
        if carry is None:
            carry = []
        elif isinstance(carry, str) or not hasattr(carry, "__iter__"):
            carry = [carry]
        return cls(carry=tuple(map(str, carry)), **given)

    def check(self, *, has_a_list: bool) -> None:
        """Raise a UsageError if the options make no sense."""
        for name, value in self._asdict().items():
            if not has_a_list and value not in (None, ()):
                raise UsageError(f"--{name.replace('_', '-')} is about a list. Give one with --rows.")
        if self.nearest is not None and (type(self.nearest) is not int or self.nearest < 0):
            raise UsageError("--nearest takes a whole number of days, 0 or more.")
        if self.nearest_to is not None and self.nearest is None:
            raise UsageError("--nearest-to needs --nearest, with the most days that a study may be away.")
        if self.rows_encoding is not None:
            try:
                "a".encode(self.rows_encoding)
            except (LookupError, TypeError, ValueError):
                raise UsageError(f'"{self.rows_encoding}" is no known encoding. Give one such as cp1252.') from None


USUAL = ListOptions()
