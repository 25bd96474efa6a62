"""Why a point has no certificate: a better one lies afar, or the problem has no optimum."""
