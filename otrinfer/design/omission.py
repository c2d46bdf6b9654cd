"""The models of a sample without some covariates, which then stand for a hidden confounder."""

from dataclasses import replace
from typing import Any

import numpy as np

from otrinfer.design.sample import Sample, build_stage
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.formulas.layout import Design
from otrinfer.formulas.syntax import columns_in, parse_formula
from otrinfer.formulas.terms import Terms, expand
from otrinfer.spelling import listed, plain, show

_ROLES = ("outcome", "propensity")


def _models(sample: Sample) -> dict[str, Terms]:
    return {r: x for r, x in sample.stages[0].specification.models.items() if r in _ROLES}


def read_benchmark(given: Any, sample: Sample) -> list[str]:
    """The columns named by a name, a list of names, or a formula such as "~ age + sex"."""
    if given is None:
        return []
    names = np.ravel(np.asarray(given, dtype=object)).tolist()
    if not names or not all(isinstance(name, str) for name in names):
        raise OTRError(f'benchmark must name covariates, as in "~ age + sex", not {show(given)}.')
    columns: list[str] = []
    for name in map(plain, names):
        if name in sample.table.frame or not {"~", "+"} & set(name):
            columns.append(name)
        else:
            right = parse_formula(name if "~" in name else f"~ {name}", "benchmark")[1]
            columns += expand(right, "benchmark", sample.stages[0].specification.dot).columns
    used = {column for terms in _models(sample).values() for column in terms.columns}
    for column in columns:
        sample.table.require(column)
        if column not in used - {sample.stages[0].treatment.name}:
            raise OTRError(
                f"benchmark names {column}, which is not a covariate of formula_outcome or of a "
                "fitted formula_treat. Name one that is."
            )
    return list(dict.fromkeys(columns))


def _without(terms: Terms, columns: list[str], treatment: str) -> Terms:
    gone = {key for key, atom in terms.atoms.items() if set(columns_in(atom)) & set(columns)}
    products = tuple(product for product in terms.products if not gone & set(product))
    atoms = {key: terms.atoms[key] for product in products for key in product}
    short = replace(terms, intercept=terms.intercept or bool(gone), atoms=atoms, products=products)
    if lost := [c for c in terms.columns if c not in (*short.columns, *columns, treatment)]:
        raise OTRError(
            f"{terms.source} has {listed(lost)} only in terms that the benchmark would remove. Add "
            "that to the benchmark, or give it a term of its own."
        )
    return replace(short, text=f"{terms.text}, without {', '.join(columns)}")


def designs_without(sample: Sample, columns: list[str]) -> dict[str, Design]:
    """By role. The fit has already warned of whatever these designs could."""
    stage = sample.stages[0]
    models = {r: _without(x, columns, stage.treatment.name) for r, x in _models(sample).items()}
    fill = any(encoder.fills for encoder in stage.encoders.values())
    with collected_warnings():
        return build_stage(
            replace(stage.specification, models=models), sample.table, [], fill
        ).designs
