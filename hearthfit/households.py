"""Infection from outside and spread at home, in the households of a survey."""

from simulators.households import *
