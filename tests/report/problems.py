"""Small problems whose reports are known, and a reader of pages."""

from functools import cache
from html.parser import HTMLParser

import networkx as nx
import numpy as np

import bqdask
from bqdask import NodeLP

HOSTILE = ["<script>alert(1)</script>", r"$\frac{$ & $5", "größe 在庫", '"><img src=x>', "_a\x00\udcff"]


def solved(tree, **options):
    return bqdask.solve(tree, scheduler="sync", **options)


def fixed(values, names, costs=0.0):
    """A node whose decisions are given."""
    return NodeLP(np.broadcast_to(costs, len(names)), lower=values, upper=values, column_names=names)


def stock_tree(demands=(2, 6), stages=2, most=np.inf, names=("buy", "stock"), row="demand"):
    """Buy at most `most` a stage, at a rising price, to meet equally likely demands."""
    root = NodeLP([1, 0], [[1, -1]], b=[0], upper=[most, np.inf], column_names=names, row_names=[row])
    later = [
        [(1 / len(demands), root.replace(c=[1 + stage / 2, 0], T=[[0, 1]], b=[demand])) for demand in demands]
        for stage in range(1, stages)
    ]
    return bqdask.tree_from_outcomes(root, later)


@cache
def stock_result():
    return solved(stock_tree(stages=3))


def uneven_tree(sense="min"):
    """Totals of 11, 23 and 43, with probabilities 0.5, 0.4 and 0.1; and of 1001, which cannot happen."""
    tree = nx.DiGraph(sense=sense)
    for node, value in {"now": 1, "short": 10, "long": 2, "never": 1000, "mild": 20, "harsh": 40}.items():
        tree.add_node(node, lp=fixed([value], ["level"], costs=1.0))
    tree.add_weighted_edges_from([("now", "short", 0.5), ("now", "long", 0.5), ("now", "never", 0.0)])
    tree.add_weighted_edges_from([("long", "mild", 0.8), ("long", "harsh", 0.2)])
    return tree


class Page(HTMLParser):
    """A report's tags, and its pieces of text by section."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.ids, self.text, self._part = set(), [], {"head": []}, "head"
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.ids += [value for name, value in attributes if name == "id"]
        if tag in ("header", "section", "footer"):
            self._part = dict(attributes).get("id", tag)
            self.text[self._part] = []

    def handle_data(self, data):
        if data.strip():
            self.text[self._part].append(data.strip().replace("\N{MINUS SIGN}", "-"))

    @property
    def sections(self):
        return [part for part in self.text if part not in ("head", "header", "footer")]

    def after(self, part, text):
        return self.text[part][self.text[part].index(text) + 1]
