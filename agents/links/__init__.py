"""Getting each message to its reader, although frames may be lost, repeated or reordered.

A message is known by its *key*: a roster, a call and a round. The rounds above use three verbs, and
all are in `links.py`:

- **Offer** a message to its readers. It is sent at once, and kept (`outgoing.py`).
- **Want** a message from a peer. If it is overdue, the peer is asked for it (`repair.py`).
- **Release** what was kept, once its readers are known to be past it (`window.py`).

Nothing is acknowledged, so a run without faults costs one frame for each link and round. What has
arrived waits in `inbox.py`. A large message goes in pieces (`pieces.py`). The result of a whole
call is one more message, which is sent only if it is wanted (`results.py`). `progress.py` knows
when any of this last moved on, here or at another member.
"""
