"""The rounds of a call, under a roster that is already agreed.

`queue.py` starts a node's calls (`call.py`) in order, and restarts one when the roster changes.
Each start is an *attempt*: a series of rounds, in each of which the node offers messages to its
readers and wants those of its neighbours. `../links/` gets them there.

`attempt.py` takes the rounds of the strategy's rule, and `steps.py` one such round on its own. A
large array may go by scatter and gather instead (`scatter.py`, `sums.py`). `neighbours.py` says
whom messages go to and come from, and `schedule.py` works their bytes out in advance.
`levelling.py` has the calls that others finished before a roster changed.
"""
