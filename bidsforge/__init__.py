"""Turn raw neuroscience releases into BIDS, and keep them correct.

The public API is the list in ``__init__.pyi``. Each name is imported on first use, so that
the command line starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Were its module imported first, that would take the function's name.
from bidsforge.text_lines import text_lines  # noqa: E402, F401
