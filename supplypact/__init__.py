"""Agent-based, game-theoretic negotiation of supply-chain contracts.

The names in ``__all__`` are the public interface. Each is loaded on first use, so that importing the package,
or asking the command line for help, does not load the scientific stack.

The examples in docstrings assume ``import supplypact as sp`` and ``import numpy as np``.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
