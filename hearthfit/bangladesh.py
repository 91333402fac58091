"""Households, poliovirus immunity and transmission in Matlab, Bangladesh (Famulare, Wong et al. 2021)."""

from simulators.bangladesh import *
