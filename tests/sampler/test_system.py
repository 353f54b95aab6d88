import numpy as np
from scipy import sparse

from caa._sampler.system import product_with


def test_a_product_survives_the_sorting_of_its_matrix():
    matrix = sparse.csr_array(([-1.0, 1.0], [1, 0], [0, 2]), (1, 2))
    product = product_with(matrix)
    matrix.sort_indices()
    assert product.times(np.array([[3.0], [1.0]])) == 2
