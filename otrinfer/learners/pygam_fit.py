"""Fit one model through pygam's own `fit`, at smoothing parameters already chosen."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.learners.basis import Basis
from otrinfer.learners.margins import Margin, RankMargin, spline_term
from otrinfer.learners.smoothness import STRAIGHT


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """pygam prints to standard output, and its summary statistics trip numpy's warnings."""
    with (
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("ignore")
        yield


def _margin(column: int, margin: Margin, lam: float, **options: Any) -> Any:
    size = margin.size
    if size == 2 or lam == STRAIGHT:
        size = 2
        options["penalties"] = None
        lam = 0.0
    options |= {"lam": lam, "edge_knots": np.array(margin.edges)}
    if isinstance(margin, RankMargin):
        from otrinfer.learners.pygam_term import RankSplineTerm

        return RankSplineTerm(column, margin, size, **options)
    return spline_term(column, size, **options)


def _terms(basis: Basis, plain: list[int], lam: Floats) -> Any:
    from pygam import l, te
    from pygam.terms import TermList

    terms = [l(column, penalties=None) for column in plain]
    chosen = iter(lam.tolist())
    for curve in basis.curves:
        margins = curve.margins
        for by in curve.smooth.by or [None]:
            if len(margins) == 1:
                terms.append(_margin(*margins[0], next(chosen), by=by))
            else:
                terms.append(te(*(_margin(*margin, next(chosen)) for margin in margins), by=by))
    return TermList(*terms)


def padded(features: Floats) -> Floats:
    """pygam needs a column even for a model that has only an intercept."""
    return features if features.shape[1] else np.zeros((len(features), 1))


def fit_with_pygam(
    basis: Basis,
    plain: list[int],
    lam: Floats,
    features: Floats,
    y: Floats,
    weights: Floats,
    binary: bool,
) -> Any:
    """A fitted `LinearGAM` or `LogisticGAM`. `plain` lists the unpenalised columns."""
    from pygam import LinearGAM, LogisticGAM

    terms = _terms(basis, plain, lam)
    model = (LogisticGAM if binary else LinearGAM)(
        terms if len(terms) else None, fit_intercept=basis.intercept, tol=1e-7, max_iter=40
    )
    # With fewer rows than coefficients pygam misses the penalised solution. Repeating the rows
    # at a fraction of their weight leaves that solution as it is.
    copies = 2 ** max(0, math.ceil(math.log2((terms.n_coefs + 2) / len(y))))
    rows = np.tile(np.arange(len(y)), copies)
    with quietly():
        return model.fit(padded(features)[rows], y[rows], weights=weights[rows] / copies)
