"""Getting each message to its reader, although frames may be lost, repeated or reordered.

A message is known by its *key*: a roster, a call and a round. The rounds above use three verbs, and
all are in `links.py`:

- **Offer** a message to its readers. It is sent at once, and kept (`outgoing.py`).
- **Want** a message from a peer. If it is overdue, the peer is asked for it (`repair.py`).
- **Release** what was kept, once its readers are known to be past it (`window.py`).

A call's messages are not acknowledged, so without faults a round costs one frame a link. What has
arrived waits in `inbox.py`. A large message goes in pieces (`pieces.py`). The result of a whole
call is one more message, which is sent only if it is wanted (`results.py`). A program's own
messages differ in that their reader cannot know that one is due, so they are acknowledged
(`mail.py`). `progress.py` knows when any of this last moved on, here or at another member.
"""
