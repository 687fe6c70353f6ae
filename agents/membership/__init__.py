"""Finding the other nodes, and agreeing on each roster.

A node runs one of two state machines, and `participation.py` passes it from one to the other.

- With no roster: `rendezvous.py`, which opens with how a swarm forms. Its two roles are in
  `founding.py`, and `search.py` says whom a founder greets.
- With a roster: `machine.py`, which opens with its states, transitions and invariants. Its roles
  are in `leader.py` and `follower.py`. `paxos.py` is the decision itself, `detector.py` says who
  has failed, and `admission.py` answers nodes that have no roster.

Both send beacons and greetings through `discovery.py` and `prober.py`. `timeouts.py` says when a
wait has been too long, and `events.py` lists the steps that are logged. `overview.py` answers
`deadbeat status`.
"""
