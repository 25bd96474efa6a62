"""The optimality conditions at one point, from its linearization to its certificate."""
