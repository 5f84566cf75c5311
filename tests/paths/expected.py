"""What the oracle says of a case, in the form in which the ways of checking answer."""

import ast
from collections import Counter

from rsa_sim import parse
from tests.oracle import Cautious, Oracle, RefusalError, all_nodes, cautious_form

ALL = "all"  # In the place of an episode's number or a rule's name.
OUTCOMES = ("kept", "untriggered", "broken", "unfinished", "unsure")


def expected(case):
    """The facts by episode and rule, or None if the case must be refused."""
    if "sped" in case.names:
        return None
    facts = {}
    for number, (steps, ended, times) in enumerate(case.episodes):
        oracle = Oracle(steps, case.define, ended, times or case.dt)
        cautious = Cautious(steps, case.define, ended, times or case.dt)
        try:
            results = {
                name: result(oracle, cautious, parse(text)) for name, text in case.rules.items()
            }
        except RefusalError:
            return None
        facts |= {(number, name): found | tally([found]) for name, found in results.items()}
        # A rule that the reset broke is charged on the first action.
        failed = [found for found in results.values() if not found["holds"]]
        charged = Counter(max(found["live_step"], 1) for found in failed)
        facts[number, ALL] = {"costs": [charged[time] for time in range(1, len(steps))]}
        for name in case.recorded_labels:
            facts[number, ALL][name] = [oracle.label(name, time) for time in range(len(steps))]
    for name in case.rules:
        facts[ALL, name] = tally([facts[number, name] for number in range(len(case.episodes))])
    facts[ALL, ALL] = {"status": int(not all(passes(case, facts, name) for name in case.rules))}
    return facts


def passes(case, facts, name):
    """A rule is undecided with no temporal operator, or with a part that no episode reaches."""
    results = [facts[number, name] for number in range(len(case.episodes))]
    return (
        all(found["holds"] for found in results)
        and any(all(found["reached"]) for found in results)
        and parse(case.rules[name]).temporal
    )


def result(oracle, cautious, formula):
    leaves = leaves_behind(oracle, formula)
    for leaf in leaves:  # A fault is refused even at a step that decides nothing.
        for time in range(oracle.last + 1):
            oracle.of_element(0).holds(leaf, time)
    has_margin = any(leaf.comparison and leaf.comparison.relation[0] in "<>" for leaf in leaves)
    lapses = oracle.lapses(formula)
    form = cautious_form(formula)
    live_step, live_outcome = cautious.ending(form, 0)
    found = {
        "holds": oracle.holds(formula, 0),
        "outcome": oracle.outcome(formula),
        "step": oracle.ending(formula, 0)[0],
        "decided": oracle.decided(formula, 0),
        "margin": oracle.margin(formula, 0) + 0.0 if has_margin else None,
        "obligations": len(oracle.obligations(formula)),
        "lapses": len(lapses),
        "lapse_steps": sum(last - first + 1 for first, last in lapses),
        "reached": [bool(steps) for _, _, steps in oracle.walk_ends(formula)],
        "opens": oracle.opens(formula),
        # A monitor follows the cautious form.
        "live_step": live_step,
        "live_decided": cautious.decided(form, 0),
        "live_broken": live_outcome == "broken",
    }
    if found["holds"] and not cautious.holds(form, 0):
        found |= {"holds": False, "outcome": "unsure", "step": live_step, "margin": None}
    return found


def leaves_behind(oracle, formula):
    """Those of a rule, and of every condition that it uses through definitions."""
    found, trees = [], [formula]
    while trees:
        tree = trees.pop()
        if isinstance(tree, ast.AST):
            names = [ast.unparse(node) for node in ast.walk(tree)]
            texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
            trees += [parse(f"!({text})") for text in texts if isinstance(text, str)]
        elif tree.label and tree is not formula:  # Another name for a label or a number.
            names = [tree.label]
        else:
            leaves = [node for node in all_nodes(tree) if not node.children]
            found += leaves
            trees += [
                parse(f"!({c})") for x in leaves if x.comparison for c in x.comparison.conditions
            ]
            names = [n for x in leaves for n in (x.comparison.names if x.comparison else [x.label])]
        trees += [oracle.define[name] for name in names if name in oracle.define]
    return found


def tally(results):
    """An episode that ends before any part of the rule applies does not count."""
    results = [found for found in results if found["opens"]]
    margins = [found["margin"] for found in results if found["margin"] is not None]
    return {
        **{word: sum(found["outcome"] == word for found in results) for word in OUTCOMES},
        **{key: sum(found[key] for found in results) for key in ("lapses", "lapse_steps")},
        "least_margin": min(margins, default=None),
    }
