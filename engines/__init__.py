"""Ways to run a whole swarm."""
