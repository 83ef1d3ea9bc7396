"""python -m benchmarks [PART]...: the tables of docs/performance.md, on the local engine."""

from pathlib import Path
from typing import Any

import click
import platformdirs

from benchmarks import checking, far_away, indexing, many_copies, queries, real_files, retrieval, scale
from benchmarks.inputs import Inputs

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
    "hospital": real_files.in_a_hospitals_shapes,
    "real": real_files.all_together,
    "sets": real_files.set_by_set,
    "compressed": lambda inputs: real_files.compressed(inputs.in_copies()),
    "check-real": lambda inputs: checking.on_real_files(inputs.in_copies()),
    "far": lambda inputs: far_away.beside_the_local_disk(inputs.in_copies()),
    "many": many_copies.at_two_sizes,
}
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command()
@click.argument("parts", type=click.Choice([*ON_REAL_FILES, *PARTS]), nargs=-1)
@click.option(
    "--data", type=Path, default=platformdirs.user_cache_path("dicomseek") / "benchmarks", help="For the files."
)
@click.option("--files", type=FOLDER, help="Real files, a folder for each set.")
@click.option("--other-files", type=FOLDER, multiple=True, help="Real files of more modalities, for a hospital's mix.")
@click.option(
    "--release", type=click.Path(exists=True, path_type=Path), help="An earlier release's command, to compare."
)
@click.option("--rounds", default=3, help="How often each indexing run on real files is repeated.")
def main(parts: tuple[str, ...], **given: Any) -> None:
    inputs = Inputs(**given)
    if ON_REAL_FILES.keys() & parts:
        inputs.real_files()
    for part in parts or (ON_REAL_FILES if inputs.files else PARTS):
        if part in ON_REAL_FILES:
            ON_REAL_FILES[part](inputs)
        else:
            PARTS[part](inputs.data)


main()
