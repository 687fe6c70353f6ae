"""Control messages per agent with one process for each agent, real or simulated.

python benchmarks/control_messages.py live 9 81 729
python benchmarks/control_messages.py virtual 9 81 729
"""

import sys

import numpy as np

import deadbeat

COLUMNS = {
    "Forming": ("discovery", "roster"),
    "Closing": ("closing",),
    "Heartbeats": ("heartbeat",),
    "Repeats": ("repeat",),
    "Telemetry": ("telemetry",),
}


def row(engine: str, agents: int) -> list[str]:
    options = {"processes": agents} if engine == "live" else {"seed": 0}
    run = deadbeat.simulate(np.arange(float(agents)), engine=engine, **options)
    if not run.consensus or run.agents != agents:
        sys.exit(f"{run!r} is no clean run of {agents} agents")
    sent = run.messages.control_by_kind
    means = [sum(sent[kind] for kind in kinds) / agents for kinds in COLUMNS.values()]
    busiest = max(sum(line[2] for line in lines) for lines in run.record.counts.values())
    figures = [run.messages.data / agents, *means]
    return [engine, str(agents), *(f"{figure:.1f}" for figure in figures), str(busiest)]


if __name__ == "__main__":
    titles = ["Engine", "Agents", "Data", *COLUMNS, "Busiest agent, all control"]
    print("| " + " | ".join(titles) + " |\n" + "|---" * len(titles) + "|")
    engine, *sizes = sys.argv[1:] or ["live"]
    for size in sizes or ("9", "81"):
        print("| " + " | ".join(row(engine, int(size))) + " |", flush=True)
