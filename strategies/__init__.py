"""The mathematics: who reads from whom, how agents step, and what that costs. No I/O is here.

A `StrategySpec` (spec.py) is a strategy as plain data. Built for N agents it gives a `Strategy`
(base.py), which names each round's reads and starts a `Block`: the state of some agents, which an
engine then steps round by round. stepping.py has the loop for a block of the whole swarm.

- debruijn.py has the paper's rule, and exponential.py the same rule on changing links.
- linear.py repeats one matrix (coo.py), as kronecker.py, cayley.py and time_invariant.py do.
- complete.py has everyone read from everyone, and switching.py takes several matrices in turn.
- On a user's graph, tree.py is exact (paths.py), and graph_weights.py has the rules for weights
  on links (links.py). subgraph.py says what is left of the graph when agents are missing.
- radius.py links agents by their distance, with the same rules for weights.
- custom.py runs a user's `Rule` (rule.py), which pickling.py sends to other processes.
- imperfect.py puts any of those on a channel (channel.py) that drops, rounds or delays values.
- analysis.py judges a strategy without running it, from spectrum.py, convergence.py and costs.py.
  continuous.py and moments.py add continuous time and the channel. weight_search.py looks
  for weights that cost less, and fastest_weights.py for those of least ρ. digits.py keeps only the
  digits that rounding left right.
"""
