"""Hadamard matrices, by Sylvester's doubling, Paley's two constructions and Kronecker products."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Signs = NDArray[np.int8]

_TWO = np.array([[1, 1], [1, -1]], dtype=np.int8)


def constructible(order: int) -> bool:
    return _recipe(order) is not None


def order_above(count: int) -> int:
    """The smallest order that can be built with `count` columns besides the constant one."""
    return next(order for order in itertools.count(count + 1) if constructible(order))


def hadamard(order: int) -> Signs:
    """A ±1 matrix with orthogonal columns, the first of them all ones."""
    recipe = _recipe(order)
    assert recipe is not None
    matrix = recipe()
    return matrix * matrix[:, :1]


@functools.cache
def _recipe(order: int) -> Callable[[], Signs] | None:
    if order <= 2:
        return _TWO[:order, :order].copy
    if order % 4:
        return None
    for factor in range(2, math.isqrt(order) + 1, 2):
        if order % factor == 0 and constructible(factor) and constructible(order // factor):
            return functools.partial(_kronecker, factor, order // factor)
    if _prime_power(order - 1):
        return functools.partial(_paley_first, order - 1)
    if order % 8 == 4 and _prime_power(order // 2 - 1):
        return functools.partial(_paley_second, order // 2 - 1)
    return None


def _kronecker(left: int, right: int) -> Signs:
    return np.kron(hadamard(left), hadamard(right))


def _paley_first(q: int) -> Signs:
    """Order q + 1, for q ≡ 3 (mod 4)."""
    return _conference(q, -1) + np.eye(q + 1, dtype=np.int8)


def _paley_second(q: int) -> Signs:
    """Order 2(q + 1), for q ≡ 1 (mod 4)."""
    diagonal = np.kron(np.eye(q + 1, dtype=np.int8), np.array([[1, -1], [-1, -1]], dtype=np.int8))
    return np.kron(_conference(q, 1), _TWO) + diagonal


def _conference(q: int, sign: int) -> Signs:
    """χ(a − b) for all a and b in GF(q), bordered by ones; χ is 1 on squares and −1 off them."""
    factorised = _prime_power(q)
    assert factorised is not None
    prime, degree = factorised
    character = np.zeros(q, dtype=np.int8)
    character[_powers(prime, degree)] = np.resize([1, -1], q - 1)
    places = prime ** np.arange(degree)
    digits = np.arange(q)[:, None] // places % prime
    matrix = np.zeros((q + 1, q + 1), dtype=np.int8)
    matrix[0, 1:], matrix[1:, 0] = 1, sign
    for a in range(q):
        matrix[a + 1, 1:] = character[(digits[a] - digits) % prime @ places]
    return matrix


def _powers(prime: int, degree: int) -> list[int]:
    """The powers of a generator of GF(prime^degree), each a polynomial read as a base-prime number.

    It tries rules x^degree = c(x) until the powers of x run through every non-zero element.
    """
    for rule in itertools.product(range(prime), repeat=degree):
        element, seen = [1] + [0] * (degree - 1), {}
        while (number := sum(c * prime**k for k, c in enumerate(element))) and number not in seen:
            seen[number] = True
            shifted = zip([0, *element[:-1]], rule, strict=True)
            element = [(low + element[-1] * c) % prime for low, c in shifted]
        if len(seen) == prime**degree - 1 and number == 1:
            return list(seen)
    raise AssertionError("every finite field has a generator")


def _prime_power(number: int) -> tuple[int, int] | None:
    prime = next((p for p in range(2, math.isqrt(number) + 1) if number % p == 0), number)
    degree = round(math.log(number, prime))
    return (prime, degree) if prime**degree == number else None
