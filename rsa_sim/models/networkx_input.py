"""Reading labels and default attributes from a NetworkX graph."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

from rsa_sim.engine.steps import Labels, as_labels
from rsa_sim.errors import RsaError, brief, nearest

_PRINTED_COLLECTION = re.compile(r"(?s)(frozenset|set)?[\[({].*[\])}]")


def defaults(graph: Any, kind: str) -> Mapping[str, Any]:
    """GraphML's default attributes of a "node" or an "edge", which NetworkX does not fill in."""
    found = graph.graph.get(f"{kind}_default")
    return found if isinstance(found, Mapping) else {}


def state_labels(graph: Any, states: list[Hashable]) -> list[Labels]:
    usual = defaults(graph, "node")
    if not any("labels" in attributes for attributes in (usual, *graph.nodes.values())):
        raise RsaError("no state has the node attribute 'labels'; set it to a list of labels")
    labels = []
    for state in states:
        attributes = graph.nodes[state]
        if "labels" not in attributes and (slip := nearest("labels", map(str, attributes))):
            raise RsaError(f"state {brief(state)} has the attribute {slip!r} but no 'labels'")
        given = attributes.get("labels", usual.get("labels", ()))
        try:
            labels.append(as_labels(_split(given) if isinstance(given, str) else given))
        except RsaError as error:
            raise RsaError(f"the labels of state {brief(state)}: {error}") from None
    return labels


def _split(text: str) -> list[str]:
    """As in a table's `labels` cell."""
    parts = [part.strip().strip("\u200b\ufeff").strip() for part in re.split("[;|]", text)]
    for part in parts:
        if _PRINTED_COLLECTION.fullmatch(part):
            raise RsaError(f"{brief(part)} is text, not a list; separate labels with ';'")
        if "," in part or "\n" in part:
            raise RsaError(
                f"{brief(part)} may be several labels; separate labels with ';', or give a list"
            )
    return list(filter(None, parts))
