"""The earlier name of `Workers`."""

from rsa_sim.running.workers.ordered import checked_executor

WarningRelay = checked_executor
