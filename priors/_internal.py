"""Names that the other packages of hearthfit may use from this one. They are not public."""

from priors._circles import Circle, Circles
from priors._densities import marginal_density
from priors._expressions import Expression, Inequality, labels_of
from priors._formula import Ties
from priors._joint import JointPrior, as_prior
from priors._support import Support
from priors._words import priors_in_words
