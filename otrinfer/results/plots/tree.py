"""A tree from left to right, so that long labels have room. Its leaves are one unit apart."""

import textwrap
from collections.abc import Sequence

import numpy as np

from otrinfer.results.plots.layers import Chart, Layer

# The conditions that lead to a node.
Path = tuple[str, ...]

_LETTERS_ACROSS = 60


def tree_chart(title: str, leaves: Sequence[Path], verdicts: Sequence[str]) -> Chart:
    """`verdicts` say what each leaf gives."""
    depth = max(map(len, leaves))
    leaves_below: dict[Path, list[int]] = {}
    for place, leaf in enumerate(leaves):
        for steps in range(len(leaf) + 1):
            leaves_below.setdefault(leaf[:steps], []).append(place)
    nodes = list(leaves_below)
    x = {node: max(len(node) - 0.3, 0) for node in nodes}
    y = {node: float(np.mean(np.negative(leaves_below[node]))) for node in nodes}
    verdict_at = dict(zip(leaves, verdicts, strict=True))

    def text(node: Path) -> str:
        parts = [node[-1] if node else "Everybody"]
        if node in verdict_at:
            parts.append(verdict_at[node])
        return "\n".join(textwrap.fill(part, _LETTERS_ACROSS // max(depth, 2)) for part in parts)

    children = [node for node in nodes if node]
    parents = [child[:-1] for child in children]
    branches = Layer(
        "whiskers",
        x=[x[parent] for parent in parents],
        y=[y[parent] for parent in parents],
        x2=[x[child] for child in children],
        y2=[y[child] for child in children],
    )
    boxes = Layer("boxes", list(x.values()), list(y.values()), texts=list(map(text, nodes)))
    frame = Layer("frame", [-0.25, depth + 0.25], [0.5 - len(leaves), 0.5])
    return Chart(title, "", "", [branches, boxes, frame])
