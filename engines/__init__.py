"""Ways to run a whole swarm.

simulate.py is the entry. experiment.py checks the options, scenario.py the faults among them, and
the resulting `Experiment` goes to one engine. Every engine writes the same events to the record.

array.py     applies the update rule to all agents at once, with no messages
             For a program, array_programs.py gives each real `Agent` a seat in array_swarm.py
virtual.py   runs the agents' own code on the seeded network and clock of virtual_network.py
live.py      runs them as processes on loopback, which fork_server.py starts. Each runs
             agent_process.py, and for a program load_program.py (sent_program.py, generators.py)
cluster.py   is the live engine on Dask's workers (cluster_client.py, cluster_worker.py)

The two simulated engines share a clock (timeline.py, virtual_loop.py), the times of messages
(transit.py) and the running of programs (simulated.py). trial.py runs one for a study.
"""
