"""The forms in which a caller may give an identifier and its options."""

import logging
import os
import re
from collections import UserString
from collections.abc import Iterable, Iterator, Mapping, MutableSequence
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

from dicomseek.arguments import check_key_name, check_options
from dicomseek.query.lists.options import ListOptions
from dicomseek.query.parsing import keys
from dicomseek.query.parsing.cohorts import Criterion, Demand, terms_in
from dicomseek.query.parsing.keys import Key, Term
from dicomseek.query.parsing.request import Request, request_of
from dicomseek.query.parsing.rows import MOST_ROWS, RowList
from dicomseek.settings.errors import InvalidDicom, InvalidKey, UsageError
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import SINGLE_VALUED

if TYPE_CHECKING:
    from pydicom import Dataset

Identifier: TypeAlias = "Dataset | Mapping[str, Any] | str | Iterable[str] | None"
_TAKEN_AS_THEY_ARE = (str, UserString, bytes, Mapping, MutableSequence, tuple, set, frozenset)
_MOST_IMAGE_ROWS = 65_535
_HOW_TO_GIVE_ROWS = (
    'rows is a file, a data frame, or mappings of attributes to values, as in rows=[{"PatientID": "1001"}]. '
    'For a list of IDs, write PatientID=["1001", "1002"], and for the height of an image, Rows=512.'
)


def is_dataset(identifier: object) -> bool:
    """Whether it is a pydicom Dataset. The class is known by its name, so that pydicom need not be imported."""
    return any(kind.__name__ == "Dataset" for kind in type(identifier).__mro__)


def request_from(
    identifier: Identifier, level: Level | str | None, matching: Matching, named: dict[str, Any]
) -> Request:
    """The request for a library call. `named` is its keyword arguments: options, criteria, rows and further keys."""
    named = dict(named)
    criteria = []
    for demand in Demand:
        criteria += [Criterion.of(demand, terms) for terms in _groups(demand, named.pop(demand, None))]
    list_options = ListOptions.taken_from(named)
    list_options.check(has_a_list=_is_a_list(named.get("rows")))
    rows = _row_list(named.pop("rows"), list_options) if _is_a_list(named.get("rows")) else None
    options = {name: value for name, value in named.items() if name in Matching.__struct_fields__}
    further = {name: value for name, value in named.items() if name not in options}
    check_options(options)
    for name in further:
        check_key_name(name)
    if "rows" in further:
        _check_image_rows(further["rows"])
    request = request_of(_keys(identifier) + _keys(further), level, matching.with_options(options), criteria, rows)
    if is_dataset(identifier):
        return request.with_unique_keys()
    return request.with_usual_attributes().with_values_from_below()


def _groups(demand: Demand, given: Any) -> Iterator[list[Term]]:
    """The terms of each group of keys. A string or a mapping is one group; a list has several, which may be lists."""
    is_one_group = isinstance(given, str | Mapping) or is_dataset(given)
    groups = [given] if is_one_group else given
    if groups is not None and not isinstance(groups, Iterable):
        raise UsageError(f'{demand} takes keys, as in {demand}="Modality=CT", or a list of such groups.')
    for group in groups or ():
        yield terms_in(group) if isinstance(group, str) else list(keys.terms_of(_keys(group)))


def _is_a_list(rows: Any) -> bool:
    """Whether the argument `rows` is a list to look up. Keywords may be in any case, so it may be the key Rows."""
    if isinstance(rows, str):
        return not re.fullmatch(r"[\d\s\\*+.eE]*", rows)
    if isinstance(rows, MutableSequence | tuple | set | frozenset):
        return not rows or any(isinstance(row, Mapping) for row in rows)
    return isinstance(rows, os.PathLike | Iterable) or hasattr(rows, "to_pylist")


def _check_image_rows(rows: Any) -> None:
    """Refuses a value of `rows` that is more likely IDs than a key for the attribute Rows, and warns of the rest."""
    is_several = isinstance(rows, Iterable) and not isinstance(rows, str)
    values = list(rows) if is_several else [rows]
    if is_several and any(isinstance(value, Iterable) for value in values):
        raise UsageError(_HOW_TO_GIVE_ROWS)
    heights = [float(value) for value in map(str, values) if value.isdecimal()]
    if any(height > _MOST_IMAGE_ROWS for height in heights):
        raise UsageError(_HOW_TO_GIVE_ROWS)
    if heights:
        logging.getLogger("dicomseek").warning("rows is taken for the attribute Rows. Otherwise, %s", _HOW_TO_GIVE_ROWS)


def _row_list(rows: Any, options: ListOptions) -> RowList:
    from dicomseek.query.lists import reading

    if isinstance(rows, str | os.PathLike):
        return reading.from_file(rows, options)
    if hasattr(rows, "to_frame"):  # One column of a data frame.
        rows = rows.to_frame()
    if hasattr(rows, "to_pylist"):  # Arrow.
        records = rows.to_pylist()
    elif hasattr(rows, "to_dicts"):  # Polars.
        records = rows.to_dicts()
    elif hasattr(rows, "reset_index"):  # pandas may hold the IDs in its index.
        records = rows.reset_index(drop=not any(rows.index.names)).to_dict("records")
    else:
        records = list(islice(rows, MOST_ROWS + 1))
    if not all(isinstance(record, Mapping) for record in records):
        raise UsageError(_HOW_TO_GIVE_ROWS)
    return reading.from_records(records, options)


def _keys(identifier: Any) -> tuple[Key, ...]:
    if identifier is None:
        return ()
    if is_dataset(identifier):
        from dicomseek.values.codecs.datasets import to_header

        try:
            header = to_header(identifier)
        except InvalidDicom as error:
            raise InvalidKey(f"The identifier cannot be read: {error}.") from None
        return keys.from_header({tag: element for tag, element in header.items() if not _is_own_meta(identifier, tag)})
    if isinstance(identifier, Mapping):
        return keys.from_terms(_terms(identifier, ()))
    is_several = isinstance(identifier, Iterable) and not isinstance(identifier, str)
    expressions = list(identifier) if is_several else [identifier]
    if not all(isinstance(expression, str) for expression in expressions):
        raise UsageError("An identifier is a pydicom Dataset, a mapping of keys to values, or KEY=VALUE strings.")
    return keys.from_terms(map(keys.term_of, expressions))


def _is_own_meta(identifier: "Dataset", tag: str) -> bool:
    """Whether the tag is in the file meta information of an identifier that was read from a file, and so no key."""
    return tag.startswith("0002") and int(tag, 16) not in identifier


def _is_a_column(value: Any) -> bool:
    """Whether it is a pandas Series, an array, a generator or the like, whose printed form is not the key."""
    if isinstance(value, _TAKEN_AS_THEY_ARE) or is_dataset(value):
        return False
    return isinstance(value, Iterable) and not hasattr(value, "original_string") and getattr(value, "ndim", 1) > 0


def _listed(name: object, column: Any) -> list[Any]:
    """The values of a column that are not blank. Whole numbers become ints, as a blank makes pandas use floats."""
    from dicomseek.query.lists.sheets import text_of

    if hasattr(column, "columns"):
        raise InvalidKey(f"{name} is given a table. Give one of its columns, or give it as rows.")
    values = filter(text_of, column.to_pylist() if hasattr(column, "to_pylist") else column)
    return [int(value) if isinstance(value, float) and value.is_integer() else value for value in values]


def _terms(mapping: Mapping[Any, Any], above: tuple[str, ...]) -> Iterator[Term]:
    """A term for each value in a mapping and in the items nested in it. `above` is the path to the mapping."""
    for name, given in mapping.items():
        value = _listed(name, given) if _is_a_column(given) else given
        steps = (f"{name:08X}",) if isinstance(name, int) else keys.split_path(str(name))
        path = above + steps
        if isinstance(value, list | tuple) and any(isinstance(item, Mapping) or is_dataset(item) for item in value):
            if len(value) > 1:
                raise InvalidKey(f"{name} has {len(value)} items; a key has one.")
            (value,) = value
        if is_dataset(value):
            value = {
                int(element.tag): list(element.value) if element.VR == "SQ" else element.value for element in value
            }
        if isinstance(value, Mapping) and value and len(path) <= keys.MAX_DEPTH:
            yield from _terms(value, path)
        elif isinstance(value, Mapping):
            yield Term(path)
        elif isinstance(value, str):
            yield Term(path, text=value)
        else:
            yield Term(path, text=_text(name, value, path))


def _text(name: object, value: Any, path: tuple[str, ...]) -> str:
    from dicomseek.values.codecs.datasets import as_text

    tag = attributes.tag_of(path[-1])
    vr = attributes.public(tag).vr if tag else ""
    # An empty list of wanted values would otherwise be a universal key, and return everyone.
    if isinstance(value, list | tuple | set | frozenset) and not value and vr != "SQ":
        raise InvalidKey(f'{name} is given an empty list. To return it without matching, give "".')
    if isinstance(value, list | tuple | set | frozenset) and len(value) > 1 and vr in SINGLE_VALUED:
        raise InvalidKey(f"{name} cannot be given a list: in {vr}, a backslash is text and separates nothing.")
    return value.hex().upper() if isinstance(value, bytes) else as_text(value, vr)
