"""Design and judge color filter arrays for quanta image sensors.

The names in `__init__.pyi` are the public interface; the modules behind them may move. Each is
imported on first use, so that the command line can answer without loading torch.
"""

import lazy_loader

from qiscfa._compat import aliases as _aliases

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_aliases.install()
