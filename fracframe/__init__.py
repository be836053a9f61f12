"""Fractional epidemic models: any model under any operator, fast and to a stated accuracy.

The names in `__all__`, and `fracframe.testing`, are the public interface. The rest may change.
"""

import pkgutil

import lazy_loader

# In a checkout, Python finds this folder first, and the compiled core in the installed one.
__path__ = pkgutil.extend_path(__path__, __name__)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("testing")  # a module for plugins' tests, which `import *` should not load
