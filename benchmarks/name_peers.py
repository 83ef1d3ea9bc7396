"""Two simpler ways to match names: by Soundex and by word prefixes."""

import re
from bisect import bisect_left
from collections import defaultdict

from anyascii import anyascii
from jellyfish import soundex

from dicomseek.values.text.folding import fold


class Peers:
    """Each method gives the names that it finds, in alphabetical order, as a PACS would."""

    def __init__(self, names: list[str]) -> None:
        self._soundex = defaultdict(list)
        for name in sorted(names):
            self._soundex[self._codes(name)].append(name)
        self._words = sorted((word, name) for name in names for word in self._split(name))

    @staticmethod
    def _split(name: str) -> list[str]:
        return re.findall(r"[^\s^]+", fold(name))

    @staticmethod
    def _codes(name: str) -> tuple[str, ...]:
        """One for each component. Soundex has none for other scripts, which are then compared as they are."""
        parts = fold(name).replace(" ", "^", 0 if "^" in name else 1).split("^")
        return tuple(soundex(re.sub("[^a-z]", "", anyascii(p))) if re.search("[a-z]", p) else p for p in parts)

    def _starting(self, prefix: str) -> set[str]:
        ends = (bisect_left(self._words, (end,)) for end in (prefix, prefix + "\U0010ffff"))
        return {name for _, name in self._words[slice(*ends)]}

    def find(self, key: str) -> list[list[str]]:
        by_prefixes = sorted(set.intersection(*map(self._starting, self._split(key) or [key])))
        return [self._soundex.get(self._codes(key), []), by_prefixes]
