"""ADMM on any problem: the paper's iteration (5), two other splittings, and the proofs of their answers."""

from lasbmpc_lite.solver.splittings.base import Splitting
from lasbmpc_lite.solver.splittings.consensus import ConsensusADMM
from lasbmpc_lite.solver.splittings.driver import SPLITTINGS, run, suited_to
from lasbmpc_lite.solver.splittings.riccati import RiccatiADMM

__all__ = ["SPLITTINGS", "ConsensusADMM", "RiccatiADMM", "Splitting", "run", "suited_to"]
