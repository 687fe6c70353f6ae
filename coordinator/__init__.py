"""The observer: it records a swarm, judges the record and shows it."""
