"""Makes a model of a user's own in one line."""

import evodiv
from evodiv.continuous import Model, System


def own(equations, constants, abundances, resources=(), options=None, **keys):
    class Own(Model):
        def system(self, rng):
            return System(equations, constants, abundances, resources, **options or {})

    return Own(model="own", **keys)


def run_own(*arguments, **keys):
    return evodiv.simulate(own(*arguments, **keys))
