"""The paper's battery microgrid, as one instance of the general problem."""

from .site import Microgrid

__all__ = ["Microgrid"]
