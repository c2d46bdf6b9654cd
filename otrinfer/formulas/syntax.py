"""Read R's expression syntax into a tree. Nothing that a user writes is passed to `eval`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from otrinfer.errors import OTRError
from otrinfer.formulas import limits
from otrinfer.spelling import plain


@dataclass(frozen=True)
class Name:
    name: str

    def __post_init__(self) -> None:
        # The names of the data's columns are read in the same way.
        object.__setattr__(self, "name", plain(self.name))


@dataclass(frozen=True)
class Literal:
    value: float | str | bool


@dataclass(frozen=True)
class Call:
    function: str
    args: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...] = ()


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: Node


@dataclass(frozen=True)
class Chain:
    """Operands joined, from the left, by operators of one precedence."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Group:
    inner: Node


Node: TypeAlias = Name | Literal | Call | Unary | Chain | Group

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_WORD = r"(?:[\w.]|[^\x00-\x7f\s])"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?!{_WORD}))
    |(?P<word>{_WORD}+)
    |(?P<quoted>`(?:[^`\\]|\\.)+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>:::?|%in%|%%|%/%|\*\*|&&|\|\||[<>=!]=|\S)""",
    re.VERBOSE | re.DOTALL,
)
_SPELLINGS = {"**": "^", "&&": "&", "||": "|", "and": "&", "or": "|", "not": "!", "in": "%in%"}
_TRUTH = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
# Naming the package that a function comes from changes nothing.
_PACKAGES = ("base", "stats", "splines", "mgcv", "survival")
# From the loosest binding to the tightest, as in R. Signs and powers bind tighter still.
_LEVELS = (("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/"), ("%in%", "%%", "%/%"), (":",))


def _tokens(text: str) -> Iterator[tuple[str, str]]:
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        token = match.group()
        if kind in ("quoted", "string"):
            yield kind, re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), token[1:-1])
        elif token in _SPELLINGS:
            yield "symbol", _SPELLINGS[token]
        else:
            yield kind, token
    yield "end", ""


class _Parser:
    def __init__(self, text: str, source: str, any_length: bool = False) -> None:
        if len(text) > limits.FORMULA_CHARACTERS and not any_length:
            raise OTRError(
                f"{source} has {len(text):,} characters, and the limit is "
                f"{limits.FORMULA_CHARACTERS:,}. Compute long terms as columns of the data."
            )
        self.text = text
        self.source = source
        self.tokens = list(_tokens(text))
        self.at = self.depth = 0

    def take(self, *symbols: str) -> str | None:
        kind, token = self.tokens[self.at]
        if kind != "symbol" or token not in symbols:
            return None
        self.at += 1
        return token

    def refusal(self, wanted: str) -> OTRError:
        kind, token = self.tokens[self.at]
        if kind == "symbol" and token in ("$", "@", "["):
            return OTRError(
                f"Cannot read {self.source}, {self.text!r}, which takes a column out with {token}. "
                "Write just the names of the columns, as in y ~ x, and pass the frame as data."
            )
        if found_call := re.search(r"\b(case_when|case_match)\(", self.text):
            return OTRError(
                f"{found_call[1]}() cannot be used in {self.source}. Write nested calls of ifelse, "
                "as in ifelse(x > 0, 1, ifelse(z > 0, 2, 0)), or add the result to the data."
            )
        found = "the end" if kind == "end" else repr(token)
        return OTRError(
            f"Cannot read {self.source}, {self.text!r}: expected {wanted} but found {found}. "
            "Use R's syntax, and put a column name that has spaces or symbols in backticks."
        )

    def finish(self) -> None:
        if self.tokens[self.at][0] != "end":
            raise self.refusal("an operator or the end")

    def nested(self, level: int = 0) -> Node:
        self.depth += 1
        if self.depth > limits.FORMULA_NESTING:
            raise OTRError(
                f"{self.source} is nested more than {limits.FORMULA_NESTING} deep, which is the "
                "limit. Compute the term as a column of the data."
            )
        node = self.chain(level)
        self.depth -= 1
        return node

    def chain(self, level: int) -> Node:
        if level == len(_LEVELS):
            return self.power()
        operands = [self.chain(level + 1)]
        operators = []
        while operator := self.take(*_LEVELS[level]):
            operators.append(operator)
            operands.append(self.chain(level + 1))
        if _LEVELS[level] is COMPARISONS and len(operators) > 1:
            raise OTRError(
                f"{self.source}, {self.text!r}, chains comparisons. Join them with &, as in "
                "x > 1 & x < 3."
            )
        return Chain(tuple(operands), tuple(operators)) if operators else operands[0]

    def power(self) -> Node:
        if self.take("!"):
            return Unary("!", self.nested(_LEVELS.index(COMPARISONS)))
        if sign := self.take("-", "+"):
            return Unary(sign, self.nested(len(_LEVELS)))
        base = self.primary()
        return Chain((base, self.nested(len(_LEVELS))), ("^",)) if self.take("^") else base

    def primary(self) -> Node:
        if opener := self.take("(", "["):
            items = self.call("c", ")" if opener == "(" else "]")
            single = opener == "(" and len(items.args) == 1 and not items.keywords
            return Group(items.args[0]) if single else items
        kind, token = self.tokens[self.at]
        if kind in ("symbol", "end"):
            raise self.refusal("a column, a number or a function")
        self.at += 1
        if kind == "number":
            return Literal(float(token.rstrip("L")))
        if kind == "string":
            return Literal(plain(token))
        if kind == "word" and token in _TRUTH:
            return Literal(_TRUTH[token])
        if self.take("::", ":::"):
            kind, function = self.tokens[self.at]
            if kind != "word" or self.tokens[self.at + 1] != ("symbol", "("):
                raise self.refusal("one function after the package")
            self.at += 1
            token = function if token in _PACKAGES else f"{token}::{function}"
        return self.call(token, ")") if self.take("(") else Name(token)

    def call(self, function: str, closer: str) -> Call:
        args = []
        keywords = []
        while not self.take(closer):
            kind, token = self.tokens[self.at]
            if kind == "word" and self.tokens[self.at + 1] == ("symbol", "="):
                self.at += 2
                keywords.append((token, self.nested()))
            else:
                args.append(self.nested())
            if self.tokens[self.at] != ("symbol", closer) and not self.take(","):
                raise self.refusal(f"',' or '{closer}'")
        return Call(function, tuple(args), tuple(keywords))


def parse_expression(text: str, source: str, any_length: bool = False) -> Node:
    """Read an expression such as `age > 37.5`. `source` names it in refusals.

    `any_length` is for text that the package wrote itself.
    """
    parser = _Parser(text, source, any_length)
    node = parser.nested()
    parser.finish()
    return node


@lru_cache(maxsize=64)
def parse_formula(text: str, source: str) -> tuple[Node | None, Node]:
    """Read `left ~ right` or `~ right`."""
    parser = _Parser(text, source)
    left = None
    if not parser.take("~"):
        left = parser.nested()
        if not parser.take("~"):
            raise parser.refusal("'~'")
    right = parser.nested()
    parser.finish()
    return left, right


def children(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Call):
        return (*node.args, *(value for _, value in node.keywords))
    if isinstance(node, Chain):
        return node.operands
    if isinstance(node, Unary):
        return (node.operand,)
    return (node.inner,) if isinstance(node, Group) else ()


def walk(node: Node) -> Iterator[Node]:
    """The node and everything beneath it."""
    yield node
    for child in children(node):
        yield from walk(child)


def is_comparison(node: Node) -> bool:
    return isinstance(node, Chain) and not set(node.operators).isdisjoint((*COMPARISONS, "%in%"))


def columns_in(node: Node) -> list[str]:
    """The columns that an expression reads, in order of appearance."""
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


def columns_needed(node: Node) -> list[str]:
    """The columns that must be present: those that the expression does not test with is.na()."""
    tests = [part for part in walk(node) if isinstance(part, Call) and part.function == "is.na"]
    tested = {name for test in tests for name in columns_in(test)}
    return [name for name in columns_in(node) if name not in tested]


def columns_valued(node: Node) -> list[str]:
    """The columns whose values matter, beyond whether they are missing."""
    if isinstance(node, Name):
        return [node.name]
    parts = children(node)
    if isinstance(node, Call) and node.function == "is.na":
        parts = tuple(part for part in parts if not isinstance(part, Name))
    return [name for part in parts for name in columns_valued(part)]


def crossed_parts(node: Node) -> list[Node]:
    """The variables of `u + v`, `u * v` or `u:v`, where that stands for their combinations."""
    if isinstance(node, Group):
        return crossed_parts(node.inner)
    joined = isinstance(node, Chain) and set(node.operators) <= {"+", "*", ":"}
    if joined and all(map(columns_in, children(node))):
        return [part for operand in children(node) for part in crossed_parts(operand)]
    return [node]


def quoted(text: str, mark: str) -> str:
    escapes = {"\\": "\\", mark: mark} | {letter: code for code, letter in _ESCAPES.items()}
    return mark + "".join(f"\\{escapes[c]}" if c in escapes else c for c in text) + mark


def deparse(node: Node) -> str:
    """Write a tree as text that reads back as the same tree."""
    if isinstance(node, Name):
        bare = list(_tokens(node.name))[:-1] == [("word", node.name)] and node.name not in _TRUTH
        return node.name if bare and not node.name[0].isdigit() else quoted(node.name, "`")
    if isinstance(node, Literal):
        if isinstance(node.value, bool):
            return str(node.value).upper()
        if isinstance(node.value, str):
            return quoted(node.value, "'")
        return repr(node.value).removesuffix(".0").replace("inf", "1e999")
    if isinstance(node, Call):
        named = [f"{key}={deparse(value)}" for key, value in node.keywords]
        return f"{node.function}({', '.join([*map(deparse, node.args), *named])})"
    if isinstance(node, Unary):
        return node.operator + deparse(node.operand)
    if isinstance(node, Group):
        return f"({deparse(node.inner)})"
    text = deparse(node.operands[0])
    for operator, operand in zip(node.operators, node.operands[1:], strict=True):
        text += (operator if operator in ("^", ":") else f" {operator} ") + deparse(operand)
    return text


def unquoted(text: str) -> str:
    """Written text for display, with a lone name as it stands in the data."""
    tokens = list(_tokens(text))
    return tokens[0][1] if len(tokens) == 2 and tokens[0][0] == "quoted" else text
