"""Audit a scenario from a script, then ask about one step."""

from rsa_sim import load_scenario

scenario = load_scenario("autonomous-vehicle")
summary = scenario.audit()
print(f"{len(summary)} rules on {summary.traces} trips; all hold: {summary.holds}")

result = scenario.assess("trip-3")
for obligation in result.at(35):
    trigger = result[f"{obligation.rule}.1"]
    print(f"{obligation.rule}: {trigger.why(t0=obligation.opened)}")
