"""Why a point has no certificate: a better one lies afar, or the problem has no optimum."""

from jaxinv.solvers.verdict.decision import Verdict, verdict_on

__all__ = ["Verdict", "verdict_on"]
