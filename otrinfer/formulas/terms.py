"""Expand a formula's right-hand side into terms, by R's algebra.

Each column or call is an atom with a placeholder (v0, v1, ...), which is all that formulaic sees.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from otrinfer.errors import OTRError
from otrinfer.formulas import functions, limits
from otrinfer.formulas.syntax import (
    Call,
    Chain,
    Group,
    Literal,
    Name,
    Node,
    Unary,
    children,
    columns_in,
    columns_needed,
    deparse,
)

_OPERATORS = ("+", "-", "*", ":", "/", "%in%")

Products = list[tuple[str, ...]]


@dataclass(frozen=True)
class Terms:
    """A right-hand side: each term is the product of some atoms, which are columns or calls."""

    source: str
    text: str
    intercept: bool
    atoms: dict[str, Node]
    products: tuple[tuple[str, ...], ...]
    mentioned: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(c for atom in self.atoms.values() for c in columns_in(atom)))

    @property
    def needed(self) -> list[str]:
        return list(dict.fromkeys(c for atom in self.atoms.values() for c in columns_needed(atom)))


def is_smooth(node: Node) -> bool:
    return isinstance(node, Call) and node.function in functions.SMOOTHS


class _Algebra:
    """Works out the products, and refuses as soon as they pass a limit.

    As in R, 0 and 1 are not terms. Wherever they stand they only switch the intercept, and the
    last one counts.
    """

    def __init__(self, source: str, dot: Sequence[str] | None) -> None:
        self.source = source
        self.dot = dot
        self.intercept = True
        self.keys: dict[str, str] = {}
        self.atoms: dict[str, Node] = {}

    def __call__(self, node: Node, adding: bool = True) -> Products:
        if node == Name("."):
            if self.dot is None:
                raise OTRError(
                    f"{self.source} uses '.', but with several stages that would take in columns "
                    "measured after the decision. Name the columns that were known by then."
                )
            return self.distinct(self.atom(Name(column)) for column in self.dot)
        if isinstance(node, Name | Call):
            return [self.atom(node)]
        if isinstance(node, Literal) and node.value in (0, 1):
            self.intercept = bool(node.value) == adding
            return []
        if isinstance(node, Group):
            return self(node.inner, adding)
        if isinstance(node, Unary) and node.operator != "!":
            kept = node.operator == "+"
            products = self(node.operand, adding == kept)
            return products if kept else []
        if isinstance(node, Chain) and node.operators == ("^",):
            return self.power(node, adding)
        if isinstance(node, Chain) and set(node.operators) <= set(_OPERATORS):
            return self.chain(node, adding)
        remedy = "Put arithmetic and comparisons inside I(), as in I(x > 1), and a column name "
        remedy += "that has spaces or symbols in backticks."
        if isinstance(node, Chain) and "|" in node.operators:
            remedy = f"Random effects are not fitted. {functions.GROUPS} A condition goes in I()."
        raise OTRError(f"{self.source} has {deparse(node)} as a term. {remedy}")

    def atom(self, node: Node) -> tuple[str]:
        key = self.keys.setdefault(deparse(node), f"v{len(self.keys)}")
        self.atoms[key] = node
        return (key,)

    def name(self, product: Iterable[str]) -> str:
        return ":".join(deparse(self.atoms[key]) for key in product)

    def distinct(self, products: Iterable[tuple[str, ...]]) -> Products:
        found: dict[frozenset[str], tuple[str, ...]] = {}
        for product in products:
            keys = frozenset(product)
            if keys in found:
                continue
            found[keys] = tuple(dict.fromkeys(product))
            if len(found) > limits.FORMULA_TERMS:
                raise OTRError(
                    f"{self.source} expands to too many terms; the limit is "
                    f"{limits.FORMULA_TERMS:,}. Use fewer columns, or interactions of a lower "
                    "order."
                )
            if len(keys) > limits.INTERACTION_ORDER:
                raise OTRError(
                    f"{self.source} has {self.name(found[keys])}, and the limit is "
                    f"{limits.INTERACTION_ORDER} variables in an interaction and "
                    f"{limits.FORMULA_TERMS:,} terms. Use a lower order."
                )
        return list(found.values())

    def interact(self, left: Products, right: Products) -> Products:
        return self.distinct(one + other for one in left for other in right)

    def chain(self, node: Chain, adding: bool) -> Products:
        left = self(node.operands[0], adding)
        for symbol, operand in zip(node.operators, node.operands[1:], strict=True):
            right = self(operand, adding == (symbol != "-"))
            if symbol == "-":
                removed = set(map(frozenset, right))
                left = [product for product in left if frozenset(product) not in removed]
            elif symbol == "+":
                left = self.distinct(left + right)
            elif not (left and right):
                raise OTRError(
                    f"{self.source} has {deparse(node)}, with no term on one side of {symbol}. "
                    "Name a column on each side, and put arithmetic inside I()."
                )
            elif symbol == ":":
                left = self.interact(left, right)
            elif symbol == "%in%":
                left = self.interact(left, [sum(right, ())])
            elif symbol == "/":
                left = self.distinct(left + self.interact([sum(left, ())], right))
            else:
                left = self.distinct(left + right + self.interact(left, right))
        return left

    def power(self, node: Chain, adding: bool) -> Products:
        base, exponent = node.operands
        orders = range(1, limits.INTERACTION_ORDER + 1)
        if not (isinstance(exponent, Literal) and exponent.value in orders):
            raise OTRError(
                f"{self.source} has {deparse(node)}, where ^ sets the order of interactions, from "
                f"1 to {limits.INTERACTION_ORDER}. For a power, write I({deparse(node)})."
            )
        products = terms = self(base, adding)
        for _ in range(int(exponent.value) - 1):
            products = self.interact(products, terms)
        return products


def expand(node: Node, source: str, dot: Sequence[str] | None) -> Terms:
    """The terms of a right-hand side. `dot` lists the columns that `.` stands for."""
    algebra = _Algebra(source, dot)
    products = tuple(sorted(algebra(node), key=len))
    if not (products or algebra.intercept):
        raise OTRError(
            f"{source}, ~ {deparse(node)}, does not make a model. Join terms with +, *, : or -, "
            "and write ~ 1 for a model with no covariates."
        )
    atoms = {key: algebra.atoms[key] for product in products for key in product}
    for atom in atoms.values():
        for part in children(atom) if is_smooth(atom) else [atom]:
            functions.require_known(part)
    for product in products:
        if len(product) > 1 and any(is_smooth(atoms[key]) for key in product):
            raise OTRError(
                f"{source} has a smooth in the interaction {algebra.name(product)}. Write "
                "s(x, by=g) for a curve in each group, or te(x, z) for a surface."
            )
    mentioned = tuple(c for atom in algebra.atoms.values() for c in columns_in(atom))
    return Terms(source, deparse(node), algebra.intercept, atoms, products, mentioned)
