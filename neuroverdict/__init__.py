"""Calibrated verdicts from streaming EEG and MEG. A research tool, not a medical device.

`__init__.pyi` lists the public API. Of the modules, only `plugins` and `transforms` belong to it.
Each name is imported on first use, so that the command line starts at once.
"""

import lazy_loader

from neuroverdict.base.version import VERSION

__version__ = VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
