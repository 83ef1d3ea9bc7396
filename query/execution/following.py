"""Following the references of some matches as far as they go."""

from collections.abc import Callable, Iterable, Iterator

from dicomseek.engine.bulk import batches
from dicomseek.query.execution.dangling import Dangling, dangling_among
from dicomseek.query.execution.entities import Scope, with_keys
from dicomseek.query.execution.links import AT_ONCE, Instance, instances_in, links_from, referrers_in
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary.levels import Level


def reached_from(
    reader: Reader, scopes: Iterable[Scope], on_dangling: Callable[[Dangling], None]
) -> Iterator[list[Instance]]:
    """Batches of the further instances that those of the matches lead to, each once and the nearest first.

    `on_dangling` is called once for each object that is referred to and cannot be had.
    """
    seen: set[str] = set()
    for scope in scopes:
        for page in instances_in(reader, scope.query):
            seen.update(instance.keys.instance for instance in page)

    named: set[str] = set()

    def name_once(dangling: Dangling) -> None:
        if dangling.reference.uid not in named:
            named.add(dangling.reference.uid)
            on_dangling(dangling)

    newest = set(seen)
    while newest:
        reached = _one_step_from(reader, newest, name_once)
        newest = reached.keys() - seen
        seen |= newest
        yield from batches(sorted(reached[key] for key in newest), AT_ONCE)


def _one_step_from(reader: Reader, keys: set[str], on_dangling: Callable[[Dangling], None]) -> dict[str, Instance]:
    """The instances that those with these keys refer to, by their own keys."""
    reached: dict[str, Instance] = {}
    for batch in batches(sorted(keys), AT_ONCE):
        for referrers in referrers_in(reader, with_keys(Level.INSTANCE, batch), in_order=True):
            links = list(links_from(reader, referrers))
            for link in links:
                reached.update((instance.keys.instance, instance) for instance in link.shown)
            for dangling in dangling_among(reader, links):
                on_dangling(dangling)
    return reached
