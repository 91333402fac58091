"""What to do when a simulator's noise leaves a likelihood method no likelihood to work with."""

from calibration._evaluation.filtering.recorders import Filter
from calibration._simulations import Simulations


def is_filtered(simulations: Simulations) -> bool:
    """Whether each simulation is a particle filter, whose likelihood is noisy."""
    return isinstance(simulations.targets, Filter) and simulations.targets.particles > 1


def noise_remedy(simulations: Simulations) -> str:
    if is_filtered(simulations):
        return "The noise is the particle filter's: raise filter_particles."
    return (
        "If chance builds up step by step, as in an outbreak, write the model as a Stepwise, whose exact likelihood "
        'comes from a particle filter. Or use method = "pmc" or "emulator" with a distance between summaries of the '
        "data, and let the simulator add the noise of observation."
    )
