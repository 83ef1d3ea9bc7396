"""Giving keys the reach that the option `functional_groups` allows them. docs/borrowing.md has the rules."""

from dataclasses import replace

from dicomseek.query.parsing.keys import Key
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary.attributes import Reach
from dicomseek.values.headers.borrowing import can_borrow
from dicomseek.values.headers.code_items import CODE_VALUE, SCHEME


def reaching(key: Key, matching: Matching) -> Key:
    """A key at the top level, with what the options let it borrow."""
    (reaching_key,) = reaching_together((key,), matching)
    return reaching_key


def reaching_together(keys: tuple[Key, ...], matching: Matching) -> tuple[Key, ...]:
    """Keys at the top level that are to be met together, with what the options let them borrow."""
    if matching.functional_groups is False:
        return keys
    return tuple(map(_borrowing, _with_codes_in_any_form(keys, are_in_an_item=False)))


def _borrowing(key: Key) -> Key:
    attribute = key.attribute
    if attribute.reach is not Reach.OWN or not can_borrow(attribute):
        return key
    reach = Reach.EVERY_GROUP if attribute.repeating_keyword else Reach.BORROWED
    return replace(key, attribute=replace(attribute, reach=reach))


def _with_codes_in_any_form(keys: tuple[Key, ...], *, are_in_an_item: bool) -> tuple[Key, ...]:
    """The keys, with those for a code matching its other forms too.

    A designator does so only beside a code value. By itself, it asks how codes are written.
    """
    names_a_code = any(key.attribute.key == CODE_VALUE and key.operator == "=" and key.text.strip("* ") for key in keys)
    tags = (CODE_VALUE, SCHEME) if names_a_code else (CODE_VALUE,)
    changed = []
    for key in keys:
        attribute = key.attribute
        looks_in_items = are_in_an_item or attribute.reach is Reach.ANY_DEPTH
        if key.item:
            changed.append(replace(key, item=_with_codes_in_any_form(key.item, are_in_an_item=True)))
        elif attribute.key in tags and looks_in_items and not attribute.position:
            changed.append(replace(key, attribute=replace(attribute, in_any_form=True)))
        else:
            changed.append(key)
    return tuple(changed)
