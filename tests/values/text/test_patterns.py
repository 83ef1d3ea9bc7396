import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dicomseek.values.text import patterns
from dicomseek.values.text.folding import Folding


def matches(key, text, folding=Folding.NONE):
    return patterns.matches(patterns.from_key(key), text, folding)


@given(st.text("ab*?.\n", max_size=7), st.text("ab*.\n", max_size=7))
def test_patterns_mean_what_a_regular_expression_would(key, text):
    expression = "".join({"*": ".*", "?": "."}.get(symbol, re.escape(symbol)) for symbol in key)
    assert matches(key, text) == bool(re.fullmatch(expression, text, re.DOTALL))


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("wei?", "Weiß", True),
        ("weis?", "Weiß", True),
        ("wei??", "Weiß", True),
        ("wei???", "Weiß", False),
        ("wei?", "Weiss", False),
        ("STRAU?^JORG", "Strauß^Jörg", True),
        ("gro?^stra??er", "Groß^Straßer", True),
        ("ヤマ?", "ﾔﾏﾀﾞ", True),
        ("ヤマタ*", "ヤマダ", False),
        ("ق?ب", "قُب", True),
        ("ق??ب", "قُب", False),
        ("ito＊", "Itoh", False),
        ("ito＊", "ITO*", True),
    ],
)
def test_a_question_mark_is_one_stored_or_one_folded_character(key, text, expected):
    assert matches(key, text, Folding.BOTH) is expected


@pytest.mark.parametrize("key", ["*a" * 200 + "b", "*a" + "?" * 200 + "b", "*?" * 200 + "b"])
def test_patterns_that_would_take_backtracking_forever(key):
    text = "aß" * 2000
    assert not matches(key, text, Folding.BOTH)
    assert matches(key, text + "a" * 201 + "b", Folding.BOTH)
