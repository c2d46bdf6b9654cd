"""The kinds of outcome. Nothing outside this folder asks which one it has."""

from otrinfer.design.outcome import Outcome, Request, Words
from otrinfer.outcomes import binary, censored, competing, dropout, number, rate
from otrinfer.record import Record

# The first that claims an outcome reads it.
KINDS: list[type[Outcome]] = [
    rate.Rate,
    competing.Competing,
    censored.Censored,
    dropout.WithDropout,
    binary.Binary,
    number.Number,
]


def kind_for(request: Request) -> type[Outcome]:
    return next(kind for kind in KINDS if kind.claims(request))


def words_of(record: Record) -> Words:
    by_key = {kind.key: kind for kind in KINDS}
    return by_key[record["outcome_kind"]].words(record)
