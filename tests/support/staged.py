"""The `deadbeat` command, with one fault staged at an exact point.

    python staged.py kill@2 agent --agents 4 ...

kill@ROUND and stop@ROUND strike before that round is sent; the round after the last is the close.
kill@printed strikes once the result is out. clock@SECONDS sets both clocks off by that much.
hold@ lets the test say when the rounds may start: see holding.py.
"""

import os
import signal
import sys
import time


def before(owner, name, action):
    plain = getattr(owner, name)

    def wrapped(*arguments):
        action(*arguments)
        return plain(*arguments)

    setattr(owner, name, wrapped)


def stage(fault, when):
    from deadbeat.agents.rounds.schedule import CompiledSchedule
    from deadbeat.agents.runtime.asyncio_driver import AsyncioDriver
    from deadbeat.cli import agent

    if fault == "clock":
        wall, steady = time.time, time.monotonic
        time.time = lambda: wall() + float(when)
        time.monotonic = lambda: steady() + float(when)
    elif fault == "hold":
        import holding  # noqa: F401
    elif when == "printed":
        show = agent.show_json
        agent.show_json = lambda line: (show(line), os.kill(os.getpid(), signal.SIGKILL))
    elif fault == "kill":
        for start in (AsyncioDriver, "attach"), (agent, "average_once"):
            before(*start, lambda driver, *_: driver.node.stop_before(int(when) - 1))
    else:
        due = [int(when) - 1]

        def stop(schedule, t, channel):
            if t in due:
                due.clear()
                os.kill(os.getpid(), signal.SIGSTOP)

        before(CompiledSchedule, "compile", stop)


if __name__ == "__main__":
    stage(*sys.argv.pop(1).split("@"))
    from deadbeat.cli.main import main

    main()
