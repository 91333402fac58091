"""Antibodies by age, from a force of infection that is constant or varies by age or by year."""

from simulators.catalytic import *
