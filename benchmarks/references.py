"""How the time of a reference query grows: with the archive, and with the objects that meet its keys.

uv run --all-extras python -m benchmarks.references
"""

from collections.abc import Iterator
from functools import partial

import click

from benchmarks import harness, loading
from benchmarks.tables import print_table
from dicomseek import Archive
from dicomseek.engine import bulk
from dicomseek.engine.bulk import batches
from dicomseek.indexer.documents.instance import document_of
from dicomseek.mappings.indices import FORMAT_VERSION
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header

_IMAGES_IN_A_STUDY = 50


def _header(**values: str | list[Header]) -> Header:
    header: Header = {}
    for keyword, value in values.items():
        attribute = attributes.named(keyword)
        header[attribute.key] = [attribute.vr, value]
    return header


def _instances_of(study: int) -> Iterator[Header]:
    """A CT series, and a segmentation of all its images. Keys pick studies by their AcquisitionNumber."""
    root = f"2.25.{study}"
    shared = _header(PatientID=str(study), StudyInstanceUID=root, AcquisitionNumber=str(study))
    uids = [f"{root}.1.{number}" for number in range(_IMAGES_IN_A_STUDY)]
    for uid in uids:
        yield shared | _header(Modality="CT", SeriesInstanceUID=f"{root}.1", SOPInstanceUID=uid)
    sources = [_header(ReferencedSOPInstanceUID=uid) for uid in uids]
    yield shared | _header(
        Modality="SEG", SeriesInstanceUID=f"{root}.2", SOPInstanceUID=f"{root}.2.1", SourceImageSequence=sources
    )


def _actions(studies: range) -> Iterator[bytes]:
    for study in studies:
        for header in _instances_of(study):
            document = document_of(header)
            yield bulk.action("index", document.keys.instance, document.source(FORMAT_VERSION))


def _ask(archive: Archive, direction: str, meeting: int, studies: int, round_number: int) -> None:
    """A first page with its count. Each round asks about other studies, so that no cache answers."""
    first = round_number * meeting % (studies - meeting + 1)
    modality = "SEG" if direction == "referenced_by" else "CT"
    keys = f"Modality={modality} AcquisitionNumber>={first} AcquisitionNumber<{first + meeting}"
    asked = {direction: keys, "remarks": False}
    list(archive.find(level="instance", limit=100, **asked))
    count = archive.count(level="instance", **asked)
    expected = meeting * _IMAGES_IN_A_STUDY if direction == "referenced_by" else meeting
    if count != expected:
        raise click.ClickException(f"{direction}={keys} found {count} instances, and not {expected}.")


@click.command()
@click.option("--studies", "sizes", multiple=True, default=(1000, 10_000), help="A size of the archive.")
@click.option("--meeting", "meetings", multiple=True, default=(1, 10, 100, 1000), help="Studies that meet the keys.")
def main(sizes: tuple[int, ...], meetings: tuple[int, ...]) -> None:
    backend = harness.backend("references")
    loading.start_afresh(backend)
    rows = []
    loaded = 0
    for studies in sorted(sizes):
        loading.load(backend, Level.INSTANCE, batches(_actions(range(loaded, studies)), 2000))
        loading.wait_for_merges(backend)
        loaded = studies
        with Archive(backend.indices.name) as archive:
            for meeting in meetings:
                if meeting > studies:
                    continue
                row = [f"{studies * (_IMAGES_IN_A_STUDY + 1):,}", f"{meeting:,}", f"{meeting * _IMAGES_IN_A_STUDY:,}"]
                for direction in ("referenced_by", "refers_to"):
                    seconds = harness.median_seconds(partial(_ask, archive, direction, meeting, studies))
                    row.append(f"{seconds * 1000:,.0f}")
                rows.append(row)
    print_table(["Instances", "Segmentations asked", "Their images", "--referenced-by, ms", "--refers-to, ms"], rows)
    backend.drop()


if __name__ == "__main__":
    main()
