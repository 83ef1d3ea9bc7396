"""Reading again the files that some records name, when the copy that stood for an instance has gone."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.reading.worker import Worker
from dicomseek.indexer.states import UNREAD, Task
from dicomseek.mappings.records import Record
from dicomseek.sources.interface import Content, Entry, Root
from dicomseek.sources.locations import is_web, lies_under
from dicomseek.values.headers.identity import digest


def reread(worker: Worker, roots: Sequence[Root], records: list[Record]) -> Iterator[tuple[Record, Document | None]]:
    """Each record with the document that its entry holds now, or None. Of other archives, only roots are asked."""
    by_file: defaultdict[str, dict[str, Record]] = defaultdict(dict)
    for record in records:
        by_file[record.file_location][record.key] = record
    for location, wanted in by_file.items():
        is_container = any(record.container for record in wanted.values())
        for task in _tasks_at(location, is_container, worker, roots):
            if task.entry.key in wanted:
                outcome = worker.finish(task)
                yield wanted.pop(task.entry.key), outcome if isinstance(outcome, Document) else None
            if not wanted:
                break
        for record in wanted.values():
            yield record, None


def _tasks_at(location: str, is_container: bool, worker: Worker, roots: Sequence[Root]) -> Iterable[Task]:
    if is_web(location):
        study = Entry(digest(location), location, content=Content.CONTAINER)
        for root in roots:
            if any(lies_under(location, f"{base}/studies") for base in root.locations):
                return worker.members(root.within(study))
        return []
    try:
        file = worker.files.entry_at(location)
    except OSError:
        return []
    return worker.members(worker.files.within(file)) if is_container else [Task(file, UNREAD)]
