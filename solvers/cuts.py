"""How much of a period's clock to keep.

A clock leaves out the ages less likely than a *cut*, and puts in their place one memoryless
*guard* state that lasts at least as long. Rare levels are reached by rare long periods, so no cut
is safe in advance. But if the guard carries next to none of the flow up out of any level, the true
ages carry less still. A solve checks that, and is repeated with the next cut if it fails.
"""

from solvers.count_law import NEGLIGIBLE

CUTS = (1e-40, 1e-80, 1e-160, NEGLIGIBLE)
ALLOWED_DOUBT = 1e-14
