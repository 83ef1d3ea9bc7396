"""python -m benchmarks [PART]...: the tables of docs/performance.md, on the local engine."""

from pathlib import Path

import click
import platformdirs

from benchmarks import indexing, queries, scale

PARTS = {
    "indexing": indexing.beside_the_peers,
    "queries": queries.beside_orthanc,
    "files": indexing.other_files,
    "growth": indexing.growth,
    "scale": scale.first_pages,
}


@click.command()
@click.argument("parts", type=click.Choice(list(PARTS)), nargs=-1)
@click.option(
    "--data", type=Path, default=platformdirs.user_cache_path("dicomseek") / "benchmarks", help="For the files."
)
def main(parts: tuple[str, ...], data: Path) -> None:
    for part in parts or PARTS:
        PARTS[part](data)


main()
