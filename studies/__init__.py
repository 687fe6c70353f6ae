"""Studies built on the engines and the mathematics: analyses, plans, sweeps and stress tests."""
