"""Text for people. Names come from files and the network, so nothing in one may act on a reader."""


def visible(text: str) -> str:
    """Escape control characters, and those that would reverse the text around them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def one_line(text: str) -> str:
    """An error whose advice stands on lines of its own."""
    return visible("; ".join(line.strip() for line in text.splitlines()))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
