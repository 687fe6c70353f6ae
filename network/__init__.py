"""Messages, their encoding, and the links that carry them."""
