"""What `closebell.calculate` can work out. Each measure fills the tables that a risk job writes under those names."""

from riskengine.measures import *  # noqa: F403 - so that a new measure needs no line here
