"""The table of bounds under confounding that was not measured, and what it means."""

import math
from collections.abc import Sequence

import pandas as pd

from otrinfer.outcomes.kinds import words_of
from otrinfer.questions.bias_bound import Benchmark
from otrinfer.questions.confounding import Bounded, Confounded, Role
from otrinfer.record import Record
from otrinfer.results import figures, notes
from otrinfer.results.printing import Block, Grid, Printed

COLUMNS = [field.replace("_", ".") for field in Bounded._fields]
BENCHMARK = [f"benchmark.{field}" for field in Benchmark._fields]


def _percent(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.1%}"


def main_difference(found: Sequence[Confounded], record: Record) -> Confounded | None:
    """The one to speak of: the best arm against the reference."""
    differences = [x for x in found if x.line.role is Role.DIFFERENCE and x.line.bounds]
    best_of = max if record["maximize"] else min
    return best_of(differences, key=lambda x: x.figures.estimate) if differences else None


def _what_it_takes(row: Confounded, level: float) -> str:
    what = f"the difference of {row.line.name}"
    if row.line.role is Role.GAIN:
        what = "the gain from tailoring"
    if row.figures.robustness_conf == 0:
        return f"Even with no hidden confounder, the limit of {what} reaches zero."
    return (
        f"To explain away {what}, a hidden confounder would have to explain "
        f"{_percent(row.figures.robustness)} of what is left unexplained in both the outcome and "
        f"the treatment. At {_percent(row.figures.robustness_conf)}, its {figures.percent(level)} "
        "limit would reach zero."
    )


def _comparison(name: str, benchmark: Benchmark, columns: Sequence[str], se: float) -> str:
    return (
        f"For comparison, a confounder like {', '.join(columns)} would explain "
        f"{_percent(benchmark.cf_y)} in the outcome and {_percent(benchmark.cf_d)} in the "
        f"treatment. Leaving that out moves {name} by {figures.number(benchmark.shift, se)}."
    )


def _remarks(record: Record, level: float) -> str:
    sentences = [
        f"Each limit is one-sided at {figures.percent(level)}. The optimal rule and the gain have "
        "just one, since under confounding another rule might be best."
    ]
    if not record["stages"][0]["formula_treat"]:
        sentences.append(
            "The propensity was given. If it is that of a randomisation, there is no confounding."
        )
    return " ".join(sentences + words_of(record).on_confounding)


def _grid(found: Sequence[Confounded], se: float) -> Grid:
    lines = [
        [
            line.name,
            figures.number(bounded.estimate, se) or "no value",
            figures.number(bounded.max_bias, se),
            figures.number(bounded.conf_low, se),
            figures.number(bounded.conf_high, se),
            _percent(bounded.robustness),
        ]
        for line, bounded, _ in found
    ]
    return Grid(["", "Estimate", "Most bias", "Lower", "Upper", "Robustness"], lines)


def _frame(found: Sequence[Confounded], with_benchmark: bool) -> pd.DataFrame:
    names = pd.Index([x.line.name for x in found], name="term")
    table = pd.DataFrame([list(x.figures) for x in found], names, COLUMNS, dtype=float)
    if with_benchmark:
        table[BENCHMARK] = [list(x.benchmark or [math.nan] * len(BENCHMARK)) for x in found]
    return table


def bounds_table(
    record: Record,
    found: Sequence[Confounded],
    cf_y: float,
    cf_d: float,
    rho: float,
    level: float,
    benchmark_columns: Sequence[str],
) -> pd.DataFrame:
    se = record["std_error"]
    title = (
        f"Bounds for {notes.quantity(record)}, if a hidden confounder explains "
        f"{figures.percent(cf_y)} of what is left unexplained in the outcome and "
        f"{figures.percent(cf_d)} in the treatment"
    )
    if abs(rho) != 1:
        title += f", with rho = {rho:g}"
    main = main_difference(found, record)
    spoken_of = [*([main] if main else []), *(x for x in found if x.line.role is Role.GAIN)]
    blocks: list[Block] = [title, _grid(found, se), *(_what_it_takes(x, level) for x in spoken_of)]
    example = main or next((x for x in found if x.benchmark), None)
    if example and example.benchmark:
        blocks.append(_comparison(example.line.name, example.benchmark, benchmark_columns, se))
    blocks.append(_remarks(record, level))
    return Printed.of(_frame(found, bool(benchmark_columns)), blocks)
