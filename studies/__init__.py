"""Questions that take many runs, or none. Each public function returns a result that cli/ prints.

- With no run: analysis.py (`analyze`, and a strategy's matrix or graph), optimization.py, and
  plan.py, which picks among the costs that plan_costs.py works out.
- comparison.py runs some entries from the same starts, and sweep.py every combination of some
  settings, which sweep_grid.py lists. They share these parts:
  - entries.py lists strategies and programs, and problems.py draws each trial.
  - workers.py shares the runs among processes, or a Dask cluster.
  - measured_run.py runs one entry in one trial: swarm_log.py joins what its agents log, and
    metrics.py makes a curve of that. Strategies with no metric have consensus_run.py and trials.py.
  - curves.py holds an entry's curves. figures.py and tables.py serve the files that show them.
- assertions.py is `assert_limits`, for users' tests. stress/ runs random fault schedules on the
  virtual engine, and checks each against the swarm's promises.
"""
