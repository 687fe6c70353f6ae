from browsing import browser, page  # noqa: F401 (fixtures)
from hosts import lab, lan  # noqa: F401 (fixtures)
