import numpy as np
import pytest

from kettenring import KettenringError
from kettenring.design.parser import named_columns, parse

COLUMNS = ["a", "b_1", "if", "two words", 7, "weight", "C"]
WORDS = ["a", "b_1", "if", "`two words`", "`7`", "`a`", "weight", "C", ".", ".", "unknown"]


def outcome(function, text):
    try:
        return function(text, COLUMNS, ["weight"])
    except KettenringError as error:
        return str(error)


@pytest.mark.parametrize("function", [parse, named_columns])
def test_a_sum_of_columns_is_read_as_the_grammar_reads_it(function):
    rng = np.random.default_rng(0)
    for _ in range(300):
        first, *rest = rng.choice(WORDS, rng.integers(1, 6))
        text = rng.choice(["~ ", "~", ""]) + first
        text += "".join(rng.choice([" + ", "+", " - "]) + word for word in rest)
        # A tab means nothing, but only the grammar reads it.
        assert outcome(function, text) == outcome(function, text + "\t"), text
