"""A space-filling design, for when nothing is known yet."""

import numpy as np
from numpy.random import Generator

from kennfeld import Domain, Floats, Study


def sobol_design(study: Study, domain: Domain, count: int, rng: Generator) -> Floats:
    """At most ``count`` settings of a scrambled Sobol sequence over ``domain``, none of them forbidden."""
    from scipy.stats import qmc

    spare = 8 if study.bench.forbidden else 1
    sequence = qmc.Sobol(int(domain.dynamic.sum()), seed=rng).random_base2(int(np.ceil(np.log2(spare * count))))
    settings = study.domain.snap(domain.from_unit(sequence))
    return settings[~study.forbids(settings)][:count]
