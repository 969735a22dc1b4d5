"""The kernels' algebra against NumPy's, on both sides of every size at which it changes its way."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from dacore.compiler.jit import kernel
from dacore.kernels import fourier, linalg, solving
from dacore.kernels.algebra import dense
from dacore.kernels.draws import draw_normals
from dacore.kernels.eigen import eigen_rows

pytestmark = pytest.mark.xdist_group("algebra")  # so that each kernel compiles once
SIZES = [1, 2, 3, 4, 5, 7, 8, 9, 16, 17, 24, 25, 33, 63, 64, 65, 127, 128, 130, 515]


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def with_spectrum(values):
    vectors = np.linalg.qr(normal(len(values), len(values)))[0]
    matrix = (vectors * values) @ vectors.T
    return (matrix + matrix.T) / 2, vectors


@kernel
def products(a, b):
    at = linalg.transposed(a)
    return at, linalg.product(a, b), linalg.transposed_product(at, b), linalg.gram_of(b)


@kernel
def transform(a, b):
    A = dense(a)
    A @= b


@kernel
def factorise(a):
    solving.cholesky(a)


@kernel
def solve(factor, lower, upper, vector):
    solving.solve_lower(factor, lower)
    solving.solve_upper(factor, upper)
    solving.solve_vector(factor, vector)


@kernel
def eigen(a):
    return eigen_rows(a)


@kernel
def inverse_root(a):
    return solving.inverse_root(a)


@kernel
def fft(z):
    fourier.transform(fourier.fourier_of(len(z)), z)


@kernel
def draw(random, out):
    draw_normals(random, out)


@pytest.mark.parametrize("width", SIZES)
def test_products(width):
    for rows, inner in itertools.product([1, 3, 4, 6, 21], [0, 1, 9, 129, 515]):
        a, b = normal(rows, inner), normal(inner, width)
        for found, expected in zip(products(a, b), (a.T, a @ b, a @ b, b.T @ b), strict=True):
            assert_allclose(found, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("rows", [1, 72, 73, 300])
def test_a_product_in_place(rows):
    a, b = normal(rows, 8), normal(8, 8)
    expected = a @ b
    transform(a, b)
    assert_allclose(a, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("size", SIZES)
def test_cholesky_and_its_solves(size):
    factor = with_spectrum(np.linspace(1, 50, size))[0]
    L = np.linalg.cholesky(factor)
    factorise(factor)
    assert_allclose(factor, L + np.triu(L.T, 1), rtol=0, atol=1e-13)
    larger = np.pad(factor, (0, 3), constant_values=np.nan)
    for given, width in itertools.product((factor, larger), (1, 7, 8, 30)):
        b = normal(size, width)
        lower, upper, vector = b.copy(), b.copy(), b[:, 0].copy()
        solve(given, lower, upper, vector)
        assert_allclose(lower, scipy.linalg.solve_triangular(L, b, lower=True), rtol=0, atol=1e-13)
        assert_allclose(upper, scipy.linalg.solve_triangular(L.T, b), rtol=0, atol=1e-13)
        assert_allclose(vector, lower[:, 0], rtol=0, atol=1e-13)


@pytest.mark.parametrize("size", [1, 5, 130])
def test_an_indefinite_matrix_has_no_factor(size):
    matrix = with_spectrum(np.linspace(-1, 5, size))[0]
    factorise(matrix)
    assert np.isnan(matrix[-1, -1])


SPECTRA = {
    "even": lambda n: np.linspace(0, 1, n),
    "graded": lambda n: np.logspace(-30, 0, n),
    "equal": np.ones,
    "zero": np.zeros,
    "of rank two": lambda n: np.maximum(np.arange(n) - n + 3.0, 0),
    "in close pairs": lambda n: np.arange(n) // 2 + 1e-14 * np.arange(n),
    "of both signs": lambda n: np.linspace(-1, 1, n),
}


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("unit", [1e-200, 1, 1e140])
def test_eigenvectors(spectrum, unit):
    for size in SIZES[:16]:
        expected = SPECTRA[spectrum](size)
        chain = (
            np.diag(expected) + 1e-20 * (np.eye(size, k=1) + np.eye(size, k=-1)) * expected.max()
        )
        for matrix in (with_spectrum(expected)[0], chain):
            values, rows = eigen(unit * matrix)
            rounding = 1e-14 * max(np.abs(expected).max(), 1e-30) * size**0.5
            assert_allclose(values / unit, expected, rtol=0, atol=rounding)
            assert_allclose(rows.T * (values / unit) @ rows, matrix, rtol=0, atol=rounding)
            assert_allclose(rows @ rows.T, np.eye(size), rtol=0, atol=1e-13)


@pytest.mark.parametrize("size", [1, 4, 5, 6, 24, 65, 515])
@pytest.mark.parametrize("largest", [0, 1e-200, 1e-20, 1e-6, 0.01, 1, 9, 40, 99, 101, 1e5])
def test_the_inverse_root_is_exact_to_rounding(size, largest):
    values = largest * np.linspace(1, 0, size) ** 20
    matrix, vectors = with_spectrum(values)
    expected = vectors / np.sqrt(1 + values) @ vectors.T
    assert_allclose(inverse_root(matrix), expected, rtol=0, atol=2e-14 + 1e-15 * largest)


@pytest.mark.parametrize("size", [3, 9, 70])
@pytest.mark.parametrize("entry", [np.nan, np.inf, 1e200])
def test_an_overflow_stays_visible(size, entry):
    matrix = np.eye(size)
    matrix[1, 1] = entry
    assert np.isnan(inverse_root(matrix)).all() and np.isnan(eigen(matrix)[0]).all()


@pytest.mark.parametrize("length", [1, 2, 3, 8, 12, 45, 97, 128, 254, 360])
def test_the_fourier_transform(length):
    z = normal(length, 16)
    expected = np.fft.fft(z[:, :8] + 1j * z[:, 8:], axis=0)
    fft(z)
    assert_allclose(z[:, :8] + 1j * z[:, 8:], expected, rtol=0, atol=1e-12)


def test_normal_draws_are_numpys_to_the_bit():
    ours, theirs, draws = np.random.default_rng(5), np.random.default_rng(5), np.empty(300_000)
    draw(ours, draws)
    assert draws.min() < -4 and draws.max() > 4  # so both tails were met
    assert_array_equal(draws, theirs.standard_normal(len(draws)))
    assert ours.random() == theirs.random()
