import itertools

import pytest

from kettenring.io.threads import in_threads


def test_results_come_in_order_and_only_a_few_items_are_taken_ahead():
    items = itertools.count()
    assert list(itertools.islice(in_threads(lambda x: x * x, items), 10)) == [
        x * x for x in range(10)
    ]
    assert next(items) <= 15


def test_a_failure_comes_after_the_results_before_it():
    results = in_threads(lambda x: 6 // x, [3, 2, 0, 1])
    assert [next(results), next(results)] == [2, 3]
    with pytest.raises(ZeroDivisionError):
        next(results)
