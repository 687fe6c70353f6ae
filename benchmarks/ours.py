"""deadbeat's side: long-lived agents that find each other and average, through the public API."""

import asyncio
import json
import sys

import numpy as np
from workload import Work, in_processes, report, timed, timed_async

from deadbeat import join, join_blocking


def process(work, options, number):
    rows = np.array_split(range(work.agents), options["processes"])[number]
    start = np.array([work.position(i) for i in rows])
    settings = {"agents": work.agents, "degree": work.degree, "interface": "127.0.0.1"}
    settings |= {"count": len(rows)} if len(rows) > 1 else {}
    settings |= {"swarm": options["swarm"], "key": options.get("key")}
    start = start if len(rows) > 1 else start[0]

    async def in_a_loop():
        async with join(**settings) as agent:
            report(await timed_async(work, lambda: agent.average(start)))

    if options.get("blocking"):
        with join_blocking(**settings) as agent:
            report(timed(work, lambda: agent.average(start)))
    else:
        asyncio.run(in_a_loop())


if __name__ == "__main__":
    work, options = Work.from_argument(sys.argv[1]), json.loads(sys.argv[2])
    in_processes(options["processes"], lambda number: process(work, options, number))
