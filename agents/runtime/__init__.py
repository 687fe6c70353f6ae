"""What gives a node real sockets, time and randomness.

`driver.py` says what an agent needs of a driver. `socket_driver.py` is the one for plain scripts,
and `asyncio_driver.py` adds an event loop to it. `one_average.py` is the life of a process whose
agents take one average, and `main.py` of one whose agents run a program.
"""
