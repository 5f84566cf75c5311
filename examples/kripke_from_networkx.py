"""Build a Kripke structure in NetworkX, audit random runs, and find the shortest breach."""

import networkx as nx

from rsa_sim import Kripke, assess, audit

graph = nx.DiGraph(
    [
        ("idle", "idle"),
        ("idle", "heating"),
        ("heating", "idle"),
        ("idle", "open"),
        ("open", "idle"),
        ("heating", "ajar"),
        ("ajar", "open"),
    ]
)
labels = {"idle": [], "heating": ["heat"], "open": ["door"], "ajar": ["door", "heat"]}
nx.set_node_attributes(graph, labels, "labels")
oven = Kripke(graph, initial=["idle"])

rules = {"safe": "G(door -> !heat)"}
print(audit(rules, map(oven.trace, oven.random_runs(1000, length=10))))

run = oven.shortest_run(rules["safe"])
print(run, assess(rules, oven.trace(run))["safe"].why())
