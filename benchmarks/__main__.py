"""Run all benchmarks, or those named: `python -m benchmarks [offline online ...]`."""

import os
import platform
import sys
from importlib.metadata import version

from benchmarks import (
    command_line,
    diagnosis,
    experiments,
    functions,
    groups,
    memory,
    models,
    offline,
    online,
    saved_agents,
    search,
    search_speed,
    sizes,
    stress,
    tables,
    uneven,
    what_if,
    windows,
    wrappers,
)

GROUPS = {
    module.__name__.rpartition(".")[2]: module.run
    for module in (
        offline,
        diagnosis,
        what_if,
        online,
        windows,
        uneven,
        functions,
        wrappers,
        experiments,
        command_line,
        groups,
        tables,
        memory,
        models,
        saved_agents,
        stress,
        sizes,
        search_speed,
        search,
    )
}

if unknown := set(sys.argv[1:]) - GROUPS.keys():
    sys.exit(f"there is no benchmark {min(unknown)}; choose from {', '.join(GROUPS)}")
packages = ", ".join(
    f"{name} {version(name)}" for name in ("numpy", "gymnasium", "sentil", "rtamt", "reelay")
)
print(
    f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}"
)
for name in sys.argv[1:] or GROUPS:
    print(f"\n{name}")
    GROUPS[name]()
