"""An agent: membership and rounds as pure state machines, and the drivers that run them."""
