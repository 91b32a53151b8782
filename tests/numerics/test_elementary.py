"""The packed logarithm and arctangent, and that the prism kernels are packed."""

import platform
import re

import numba
import numpy as np
import numpy.testing as npt
import pytest

import harmonica_polyprism as hp
from harmonica_polyprism.engines.prisms import summation as prism_sum
from harmonica_polyprism.numerics.elementary import atan2, log1p
from harmonica_polyprism.numerics.lanes import WIDTH, load, store

ULP = np.finfo(float).eps


@numba.njit
def _both(y, x, out):
    for start in range(0, len(x), WIDTH):
        store(out[0], start, log1p(load(y, start)))
        store(out[1], start, atan2(load(y, start), load(x, start)))


def log1p_and_atan2(y, x):
    padded = [np.resize(np.asarray(a, float), WIDTH * len(y)) for a in (y, x)]
    out = np.empty((2, WIDTH * len(y)))
    _both(*padded, out)
    return out[:, : len(y)]


def test_log1p_is_right_to_a_few_ulp():
    x = np.concatenate([np.logspace(-300, 300, 3001), np.linspace(-0.5, 8, 5001), [0.0]])
    npt.assert_allclose(log1p_and_atan2(x, x)[0], np.log1p(x), rtol=3 * ULP, atol=0)


def test_log1p_shows_infinity_and_nan():
    assert np.isnan(log1p_and_atan2([np.inf, np.nan], [1, 1])[0]).all()


def test_atan2_is_right_to_a_few_ulp():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 20000)) * 10.0 ** rng.choice([0, 0, 0, -9, 30], (2, 20000))
    npt.assert_allclose(log1p_and_atan2(y, x)[1], np.arctan2(y, x), rtol=3 * ULP, atol=0)


def test_atan2_on_the_axes():
    angles = log1p_and_atan2([0, 0, -0.0, 0, 1, -1], [0, 1, -1, -1, 0, 0])[1]
    npt.assert_array_equal(angles, np.pi * np.array([0, 0, 1, 1, 0.5, -0.5]))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_hot_loops_are_packed():
    hp.prism_gravity_polynomial((0, 0, 1), [-1, 1, -1, 1, -1, 0], [1.0, 0.1], "g_z")
    cached = prism_sum._sum_prisms
    # Code that came from the disk cache cannot be inspected.
    fresh = numba.jit(**cached.targetoptions)(cached.py_func)
    fresh.compile(cached.signatures[0])
    assembly = fresh.inspect_asm(cached.signatures[0])

    def count(pattern):
        return len(re.findall(pattern, assembly))

    assert not count(r"\b_?(log|log1p|atan|atan2|pow)\b")
    for operation in ("sqrt", "div", r"(mul|fn?m(add|sub)\d+)"):
        assert count(rf"\bv?{operation}pd\b") > count(rf"\bv?{operation}sd\b")
