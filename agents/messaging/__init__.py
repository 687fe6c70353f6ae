"""A program's own messages, as `send` and `receive` see them on every engine.

`methods.py` has the two methods, and `messenger.py` all of them but the waiting. `values.py` turns
a value into bytes and back, `peers.py` knows who may be written to, and `mailbox.py` holds what has
arrived. Between nodes, agents/links/mail.py carries the bytes.
"""
