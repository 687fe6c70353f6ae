"""Two ways for a process to learn the addresses of others.

beacon.py sends and hears multicast on the local network. seeds.py resolves the peers that a user
names, for networks without multicast. What to do with an address is up to the state machine.
survey.py uses both to list the swarms that are within reach.
"""
