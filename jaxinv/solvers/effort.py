"""How much of a solver and of the certificate is compiled in."""

import enum


class Effort(enum.Enum):
    """In a batch every problem pays for every branch, so rare ones are left out at first.

    Less effort never certifies more: a point that needs what was left out is not called optimal,
    and is solved again with more.
    """

    LIGHT = "no constraint binds, and the objective is convex along the way"
    USUAL = "the start can be restored, and the optimum is regular"
    THOROUGH = "anything"
