"""python -m benchmarks [PART]...: the tables of docs/performance.md, on the local engine."""

from pathlib import Path

import click
import platformdirs

from benchmarks import checking, far_away, indexing, queries, real_files, retrieval, scale

PARTS = {
    "indexing": indexing.beside_the_peers,
    "queries": queries.beside_orthanc,
    "retrieval": retrieval.beside_orthanc,
    "files": indexing.other_files,
    "growth": indexing.growth,
    "check": checking.on_generated_files,
    "scale": scale.first_pages,
}
ON_REAL_FILES = {
    "real": real_files.beside_orthanc,
    "compressed": real_files.compressed,
    "check-real": checking.on_real_files,
    "far": far_away.beside_the_local_disk,
}


@click.command()
@click.argument("parts", type=click.Choice([*ON_REAL_FILES, *PARTS]), nargs=-1)
@click.option(
    "--data", type=Path, default=platformdirs.user_cache_path("dicomseek") / "benchmarks", help="For the files."
)
@click.option(
    "--files", type=click.Path(exists=True, file_okay=False, path_type=Path), help="Real files, a folder for each set."
)
def main(parts: tuple[str, ...], data: Path, files: Path | None) -> None:
    if not files and ON_REAL_FILES.keys() & parts:
        raise click.UsageError("That part measures real files. Give their folder with --files.")
    for part in parts or (ON_REAL_FILES if files else PARTS):
        if files and part in ON_REAL_FILES:
            ON_REAL_FILES[part](files)
        else:
            PARTS[part](data)


main()
