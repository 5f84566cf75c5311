"""Audit a log whose two sensors report at different moments, and in which one drops out."""

from pathlib import Path

from rsa_sim import assess, read_traces

(trace,) = read_traces(Path(__file__).with_suffix(".csv"), time_column="ms", time_unit="ms")
define = {
    # A row has one sensor's reading, so take the last reading of each.
    "close": "latest(distance) / latest(speed) < 2",
    "has_distance": "default(distance, -1) >= 0",
}
rules = {
    "brakes": "G(close -> F[0,0.5s] brake)",
    # `latest` repeats a dead sensor's last value, so "brakes" holds though the car came close
    # unseen. This rule fails on that. It starts 1 ms back, so a gap with no rows fails it too.
    "sensor-alive": "G[0.3s,] O[1ms,0.3s] has_distance",
}
for rule in assess(rules, trace, define=define).rules:
    print(f"{rule.name} is {rule.outcome}: {rule.why()}")
