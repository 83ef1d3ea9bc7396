"""What the benchmarks on real files are given."""

from pathlib import Path
from typing import NamedTuple

import click

from benchmarks import copies

COPIES = 8


class Inputs(NamedTuple):
    data: Path
    """Where generated files are kept."""
    files: Path | None
    other_files: tuple[Path, ...]
    release: Path | None
    rounds: int

    def real_files(self) -> Path:
        """A folder with a subfolder for each set, such as one scanner's files."""
        if not self.files:
            raise click.UsageError("That part measures real files. Give their folder with --files.")
        return self.files

    def sets(self) -> list[Path]:
        return sorted(path for path in self.real_files().iterdir() if path.is_dir())

    def in_copies(self) -> Path:
        """A folder with the same sets, each in several copies."""
        for of_a_set in self.sets():
            copies.write_copies(of_a_set, self.data / "copies" / of_a_set.name, range(COPIES))
        return self.data / "copies"
