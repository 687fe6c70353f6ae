"""`python -m deadbeat`."""

from .cli.main import main

main()
