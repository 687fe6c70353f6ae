"""Exact average consensus in the fewest rounds.

The public names are listed in __init__.pyi. Each is imported on first use, so that an agent's
process loads only what an agent needs.
"""

# lazy-loader has no type annotations.
# pyright: reportMissingTypeStubs=false, reportUnknownVariableType=false
import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
