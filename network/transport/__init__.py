"""The sockets of one process.

Start at endpoint.py, which passes frames between the sockets and a state machine. zeromq.py sends
and receives them, on the interfaces that addresses.py picks. keys.py encrypts them, and without
a key account.py keeps other accounts out. probes.py tells a dead peer from a silent one.
fd_limit.py keeps a large swarm within `ulimit -n`, forking.py keeps the ports out of forked
children, and key_exchange.py takes a run's key to Dask.
"""
