"""The rounds of a call, under a roster that is already agreed.

`queue.py` starts a node's calls (`call.py`) in order, and restarts one when the roster changes.
Each start is an attempt (`attempt.py`), which sends and accepts the data frames. `neighbours.py`
says whom they go to and come from, and `schedule.py` works their bytes out in advance.
`retransmit.py` asks again for those that are lost, and `window.py` keeps them for that. `steps.py`
has the calls of one round, and `levelling.py` those that others finished before a roster changed.
`progress.py` knows when any of this last moved on, here or at another member.

A large message goes in pieces (`pieces.py`), and so does a large result (`fetching.py`). A large
array may go by scatter and gather (`scatter.py`, `sums.py`) in place of the strategy's rule.
"""
