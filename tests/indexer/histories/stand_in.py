"""As much of Elasticsearch as a writer uses, in memory. Its states are values, so a search of all orders can branch.

It refuses what it does not know. test_orders.py compares it with the real engine. It never refreshes by itself.

So that states which differ in nothing that matters are equal, it keeps back three things that no writer looks at: the
sequence numbers of documents with versions of their own, whether settling's write of a rollup was outdated, and the
document of the tickets in searches.
"""

from collections import defaultdict
from functools import cache
from itertools import product
from typing import NamedTuple
from urllib.parse import parse_qs

import orjson

from dicomseek.mappings.indices import PARTS, built_by

_CONFLICT = {"status": 409, "error": {"type": "version_conflict_engine_exception", "reason": "conflict"}}
_WRITTEN = {"status": 200, "_seq_no": 0, "_primary_term": 1}
_CLOCK = "clock"
_ROLLUPS = ("patients", "studies", "series")
_SEARCH_OPTIONS = {"query", "size", "aggs", "pit", "sort", "_source", "stored_fields", "docvalue_fields"}
_SEARCH_OPTIONS |= {"track_total_hits", "seq_no_primary_term"}


class Request(NamedTuple):
    method: str
    target: str
    body: bytes | None

    @property
    def endpoint(self):
        return self.target.partition("?")[0].rpartition("/")[2]

    @property
    @cache  # noqa: B019 - a request is a small value
    def parts(self):
        """Of the archive, such as "files". The id of a point in time is the name of its index."""
        names = self.target.split("/")[1]
        if names.startswith("_search"):
            names = orjson.loads(self.body)["pit"]["id"]
        return [name.rpartition("-")[2] for name in names.split(",")]


class Document(NamedTuple):
    id: str
    source: bytes | None
    """None once it is deleted. Its version is remembered."""
    version: int
    writes: int
    """It serves as the sequence number, which writers only ever compare with another of the same document."""


class Index(NamedTuple):
    written: frozenset = frozenset()
    searchable: frozenset = frozenset()


EMPTY = tuple(Index() for _ in PARTS)


class StandIn:
    """A transport. `state` has an Index for each part."""

    def __init__(self, state=EMPTY):
        self.state = state

    def send(self, method, target, body, content_type=None):
        self.state, answer = carry_out(self.state, Request(method, target, body))
        return 200, orjson.loads(answer)

    def close(self):
        pass


def searchable(state, part):
    return {document.id: _parsed(document.source) for document in state[PARTS.index(part)].searchable}


def without_numbers(state):
    """All that matters to a writer that comes alone and later: the documents, and which are searchable as they are."""
    return tuple(map(_without_numbers, state))


@cache
def _without_numbers(index):
    def described(documents, others):
        present = (document for document in documents if document.source and document.id != _CLOCK)
        return frozenset((document.id, document.source, document in others) for document in present)

    return described(index.written, index.searchable), described(index.searchable, index.written)


def carry_out(state, request):
    """Returns the next state, and the answer."""
    if request.method != "POST" or request.endpoint == "_pit":
        return state, orjson.dumps(_without_documents(request))
    indices = list(state)
    for position in map(PARTS.index, request.parts):
        indices[position], answer = _on_one_index(indices[position], request)
    return tuple(indices), answer


def _without_documents(request):
    names = request.target.split("/")[1]
    match request.method, request.endpoint:
        case "GET", "_alias":
            return {f"{name}-1": {"aliases": {name: {}}} for name in names.split(",")}
        case "GET", "_mapping":
            return {f"{names}-1": {"mappings": {"_meta": {"dicomseek": built_by()}}}}
        case (("POST" | "DELETE"), "_pit"):
            return {"id": names}
        case "PUT", "_mapping":  # The mounts that a run has come across.
            return {}
    raise NotImplementedError(request)


@cache
def _on_one_index(index, request):
    match request.endpoint:
        case "_refresh":
            present = frozenset(document for document in index.written if document.source and document.id != _CLOCK)
            return index._replace(searchable=present), b'{"_shards": {"failed": 0}}'
        case "_flush":
            return index, b'{"_shards": {"failed": 0}}'
        case "_bulk":
            written, items = _bulk(index.written, request.body, is_counted=request.parts[0] not in _ROLLUPS)
            return index._replace(written=written), orjson.dumps({"items": items})
        case "_mget":
            return index, orjson.dumps(_get(index.written, request))
        case "_search":
            return index, orjson.dumps(_search(index.searchable, orjson.loads(request.body)))
    raise NotImplementedError(request)


@cache
def _parsed(source):
    return orjson.loads(source)


def _bulk(written, body, is_counted):
    documents = {document.id: document for document in written}
    items = []
    lines = iter(body.splitlines())
    for line in lines:
        ((verb, options),) = orjson.loads(line).items()
        source = None if verb == "delete" else next(lines)
        former = documents.get(options["_id"], Document(options["_id"], None, 0, 0))
        if _conflicts(verb, options, former):
            items.append({verb: _CONFLICT if is_counted or _is_a_first_write(verb, options) else _WRITTEN})
            continue
        writes = former.writes + 1 if is_counted and former.id != _CLOCK else 0
        documents[former.id] = Document(former.id, source, options.get("version", former.version + 1), writes)
        items.append({verb: _WRITTEN if "version" in options else _WRITTEN | {"_seq_no": writes}})
    return frozenset(documents.values()), items


def _is_a_first_write(verb, options):
    return verb == "index" and options.get("version_type") == "external"


def _conflicts(verb, options, former):
    if verb == "create":
        return former.source is not None
    if verb not in ("index", "delete"):
        raise NotImplementedError(verb)
    if "if_seq_no" in options:
        return former.source is None or options["if_seq_no"] != former.writes
    if options.get("version_type") == "external":
        return options["version"] <= former.version
    if options.get("version_type") == "external_gte":
        return options["version"] < former.version
    return False


def _hit(document, fields):
    source = _parsed(document.source)
    if fields not in (True, ["*"]):
        source = {name: source[name] for name in fields or () if name in source}
    return {"_id": document.id, "_source": source}


def _with_numbers(hit, document):
    return hit | {"_seq_no": document.writes, "_primary_term": 1}


def _get(written, request):
    fields = parse_qs(request.target.partition("?")[2])["_source_includes"][0].split(",")
    ids = orjson.loads(request.body)["ids"]
    found = []
    for document in sorted(document for document in written if document.source and document.id in ids):
        found.append(_with_numbers(_hit(document, fields), document) | {"found": True, "_version": document.version})
    return {"docs": found}


def _search(documents, body):
    if body.keys() - _SEARCH_OPTIONS or body.get("sort", ["_shard_doc"]) != ["_shard_doc"]:
        raise NotImplementedError(body)
    found = sorted(document for document in documents if _matches(document, body.get("query", {"match_all": {}})))
    hits = []
    for document in found[: body["size"]]:
        if "docvalue_fields" in body:
            hit = {"fields": {name: _values(document, name) for name in body["docvalue_fields"]}}
        else:
            hit = _hit(document, body.get("_source", True))
        hits.append(_with_numbers(hit, document) if body.get("seq_no_primary_term") else hit)
    answer = {"timed_out": False, "_shards": {"successful": 1, "total": 1}, "hits": {"hits": hits}}
    answer["aggregations"] = _aggregations(found, body.get("aggs", {}))
    if body.get("track_total_hits"):
        answer["hits"]["total"] = {"value": len(found)}
    if "pit" in body:
        assert len(found) < body["size"], "a point in time holds still only for its first page"
        answer["pit_id"] = body["pit"]["id"]
    return answer


def _as_list(value):
    return value if isinstance(value, list) else [value]


def _values(document, field):
    return [document.id] if field == "_id" else _as_list(_parsed(document.source).get(field, []))


def _matches(document, query):
    ((kind, parts),) = query.items()
    if kind == "match_all":
        return True
    if kind == "bool":
        verdicts = defaultdict(list)
        for occurrence, clauses in parts.items():
            verdicts[occurrence] = [_matches(document, clause) for clause in _as_list(clauses)]
        if parts.keys() == {"should"}:
            return any(verdicts["should"])
        if parts.keys() <= {"filter", "must", "must_not"}:
            return all(verdicts["filter"] + verdicts["must"]) and not any(verdicts["must_not"])
    if kind in ("term", "terms"):
        ((field, wanted),) = parts.items()
        return any(value in _as_list(wanted) for value in _values(document, field))
    if kind == "exists":
        return bool(_values(document, parts["field"]))
    if kind == "prefix":
        ((field, wanted),) = parts.items()
        return any(value.startswith(wanted) for value in _values(document, field))
    raise NotImplementedError(query)


def _aggregations(documents, asked):
    return {name: _aggregation(documents, aggregation) for name, aggregation in asked.items()}


def _aggregation(documents, asked):
    match asked:
        case {"sum": {"field": field}}:
            return {"value": sum(value for document in documents for value in _values(document, field))}
        case {"top_hits": {"size": size, "_source": fields}}:
            return {"hits": {"hits": [_hit(document, fields) for document in documents[:size]]}}
        case {"terms": {"field": field, **options}}:
            values = sorted({value for document in documents for value in _values(document, field)})
            return {"buckets": [{"key": value} for value in values if value in options.get("include", values)]}
        case {"composite": {"sources": sources}}:
            fields = [field for source in sources for field in source]
            groups = defaultdict(list)
            for document in documents:
                for values in product(*(_values(document, field) for field in fields)):
                    groups[values].append(document)
            buckets = []
            for values, members in sorted(groups.items()):
                bucket = {"key": dict(zip(fields, values, strict=True)), "doc_count": len(members)}
                buckets.append(bucket | _aggregations(members, asked.get("aggs", {})))
            return {"buckets": buckets}
    raise NotImplementedError(asked)
