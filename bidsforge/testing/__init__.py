"""For authors of sites and formats: conformance kits, and writers of simulated sources."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
