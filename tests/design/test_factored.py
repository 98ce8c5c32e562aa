"""A factored matrix does as the array that it stands for."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from kettenring.design.factored import Factored, placed, plus_product, row_products

RNG = np.random.default_rng(0)
ARRAY, FACTORS = RNG.normal(size=(7, 7)), RNG.normal(size=7)


def factored(rank):
    sparse = csr_array(RNG.normal(size=(7, 7)) * (RNG.uniform(size=(7, 7)) < 0.3))
    return Factored(sparse, RNG.normal(size=(7, rank)), RNG.normal(size=(rank, 7)))


STAY_FACTORED = {
    "product": lambda a, b: a @ b.T,
    "sum": lambda a, b: a / 3 - 2 * b,
    "scaled": lambda a, b: FACTORS[:, None] * a * FACTORS,
    "slices": lambda a, b: a[1:5, 2:] + b[np.array([0, 3, 4, 6])][:, :5],
    "mask": lambda a, b: a[FACTORS > 0],
    "outer": lambda a, b: plus_product(a, FACTORS, ARRAY[0]),
    "placed": lambda a, b: placed(a, (9, 12), np.array([0, 1, 3, 4, 5, 6, 8]), slice(2, 9)),
}
GIVE_ARRAYS = {
    "with an array": lambda a, b: ARRAY @ a + b @ ARRAY - a,
    "with a vector": lambda a, b: FACTORS @ a + b @ FACTORS,
    "row and column": lambda a, b: a[2] + b[:, 3] + a[4, 1],
    "diagonal": lambda a, b: a.diagonal(),
    "row products": lambda a, b: row_products(a, b) + row_products(ARRAY, a),
}


@pytest.mark.parametrize("ranks", [(2, 3), (0, 1)])
@pytest.mark.parametrize("name", STAY_FACTORED | GIVE_ARRAYS)
def test_each_operation_equals_that_of_arrays(name, ranks):
    operation, pair = (STAY_FACTORED | GIVE_ARRAYS)[name], list(map(factored, ranks))
    expected = operation(*(each.sparse.toarray() + each.left @ each.right for each in pair))
    found = operation(*pair)
    assert isinstance(found, Factored if name in STAY_FACTORED else np.ndarray)
    np.testing.assert_allclose(np.asarray(found), expected, atol=1e-12)
