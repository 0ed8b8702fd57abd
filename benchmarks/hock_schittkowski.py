"""Twelve problems of W. Hock and K. Schittkowski, Test Examples for Nonlinear Programming Codes.

Each function gives the cost and then the rows, as g <= 0 or h = 0 with the equalities first. The
starts and the optima are the published ones. None of the twelve was used for tuning.
"""

from typing import NamedTuple

import numpy as np

ROOT2 = np.sqrt(2)
PROBLEMS = {}


class Published(NamedTuple):
    function: object
    start: tuple
    optimum: float
    n_equalities: int


def published(start, optimum, n_equalities=0):
    def register(function):
        PROBLEMS[function.__name__.upper()] = Published(function, start, optimum, n_equalities)
        return function

    return register


@published((-1.2, 1), 0, n_equalities=1)
def hs6(a, b):
    return (1 - a) ** 2, 10 * (b - a**2)


@published((2, 2), -np.sqrt(3), n_equalities=1)
def hs7(a, b):
    return np.log(1 + a**2) - b, (1 + a**2) ** 2 + b**2 - 4


@published((2, 2), 9 - 2.875 * np.sqrt(7), n_equalities=1)
def hs14(a, b):
    return (a - 2) ** 2 + (b - 1) ** 2, a - 2 * b + 1, a**2 / 4 + b**2 - 1


@published((-1, -1), -99.96)
def hs21(a, b):
    return a**2 / 100 + b**2 - 100, 10 - 10 * a + b, 2 - a, a - 50, -50 - b, b - 50


@published((0.5, 0.5, 0.5), 1 / 9)
def hs35(a, b, c):
    cost = 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c
    return cost, a + b + 2 * c - 3, -a, -b, -c


@published((2, 2, 2, 2), -1, n_equalities=2)
def hs39(a, b, c, d):
    return -a, b - a**3 - c**2, a**2 - b - d**2


@published((0, 0, 0, 0), -44)
def hs43(a, b, c, d):
    return (
        a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
        2 * a**2 + b**2 + c**2 + 2 * a - b - d - 5,
    )


@published((-5, 5, 0), 0.9535288567)
def hs65(a, b, c):
    cost = (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2
    return cost, a**2 + b**2 + c**2 - 48, a - 4.5, -4.5 - a, b - 4.5, -4.5 - b, c - 5, -5 - c


@published((1, 5, 5, 1), 17.0140173, n_equalities=1)
def hs71(a, b, c, d):
    bounds = [side for x in (a, b, c, d) for side in (1 - x, x - 5)]
    return a * d * (a + b + c) + c, a**2 + b**2 + c**2 + d**2 - 40, 25 - a * b * c * d, *bounds


@published((2, 2, 2, 2, 2), 0.24150513, n_equalities=2)
def hs77(a, b, c, d, e):
    return (
        (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
        a**2 * d + np.sin(d - e) - 2 * ROOT2,
        b + c**4 * d**2 - 8 - ROOT2,
    )


@published((1, 2, 0, 4, 0, 1, 1), 680.6300573)
def hs100(a, b, c, d, e, f, g):
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return (
        cost + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    )


@published((2, 3, 5, 5, 1, 2, 7, 3, 6, 10), 24.3062091)
def hs113(a, b, c, d, e, f, g, h, i, j):
    cost = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    cost = cost + 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2
    return (
        cost + (j - 7) ** 2 + 45,
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        (a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    )
