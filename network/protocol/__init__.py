"""What processes send each other, with no I/O.

wire.py lays out a frame, and the header of the data frames that carry positions. The other frames
hold the control messages of messages.py, among them the events.py that a coordinator records.
ledger.py counts control traffic, and meter.py sums all traffic by time. budgets.py works out how
many rounds fit a user's limits.
"""
