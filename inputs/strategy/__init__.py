"""From a user's arguments to a `StrategySpec`.

`choice.py` is the entry point. It calls `cayley.py` to parse a group and its generators,
`rule_import.py` to import a user's class, `graph.py` for a graph and its weights, and `../graphs/`
for a matrix.
"""
