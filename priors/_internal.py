"""Names that the other packages of hearthfit may use from this one. They are not public."""

from priors._formula import Formula
from priors._joint import JointPrior, as_prior
from priors._support import Support
