"""Control messages per agent in live runs with one process for each agent.

python benchmarks/control_messages.py 9 81 729
"""

import sys
import time

import numpy as np

import deadbeat

COLUMNS = {
    "Forming": ("discovery", "roster"),
    "Closing": ("closing",),
    "Heartbeats": ("heartbeat",),
    "Repeats": ("repeat",),
    "Telemetry": ("telemetry",),
}


def row(agents: int) -> list[str]:
    started = time.monotonic()
    run = deadbeat.simulate(np.arange(float(agents)), engine="live", processes=agents)
    seconds = time.monotonic() - started
    if not run.consensus or run.agents != agents:
        sys.exit(f"{run!r} is no clean run of {agents} agents")
    sent = run.messages.control_by_kind
    means = [sum(sent[kind] for kind in kinds) / agents for kinds in COLUMNS.values()]
    busiest = max(sum(line[2] for line in lines) for lines in run.record.counts.values())
    figures = [run.messages.data / agents, *means]
    return [str(agents), *(f"{figure:.1f}" for figure in figures), str(busiest), f"{seconds:.0f}"]


if __name__ == "__main__":
    titles = ["Agents", "Data", *COLUMNS, "Busiest agent, all control", "Seconds"]
    print("| " + " | ".join(titles) + " |\n" + "|---" * len(titles) + "|")
    for size in sys.argv[1:] or ("9", "81"):
        print("| " + " | ".join(row(int(size))) + " |", flush=True)
