"""The model's vocabulary: the clock, kinds of people, places and immunity."""

from enum import IntEnum
from itertools import product

YEAR = 365
SUMMER_BREAK = (152, 243)  # Days of the year, both included (appendix A5).
SLOTS = 48  # Half hours in a day.
GRID = 11  # A district is a square of this many cells a side, each 500 m wide.
PLAY_AREAS = 3
NEVER = 2**30  # A day that no run reaches.
NOBODY = -1


class Age(IntEnum):
    INFANT = 0
    YOUNGER_CHILD = 1
    OLDER_CHILD = 2  # At school still, but old enough for a barn raising.
    ADOLESCENT = 3
    ADULT = 4
    SENIOR = 5


class Sex(IntEnum):
    FEMALE = 0
    MALE = 1


class Job(IntEnum):
    HOMEMAKER = 0
    FARMER = 1
    SHOPKEEPER = 2
    LABOURER = 3


class Office(IntEnum):
    LAY = 0
    MINISTER = 1
    BISHOP = 2


# A role is all that the activity tables can ask about a person. It is an index into this list.
ROLES = list(product(Age, Sex, Job, Office))
ROLES_PER_AGE = len(ROLES) // len(Age)
ROLES_PER_SEX = ROLES_PER_AGE // len(Sex)
AGE_GROUPS = ("infant", "child", "adolescent", "adult", "senior")
GROUP_OF_AGE = (0, 1, 1, 2, 3, 4)


class Day(IntEnum):
    TERM = 0
    SUMMER = 1
    CHURCH_SUNDAY = 2
    OTHER_SUNDAY = 3


class Place(IntEnum):
    HOME = 0
    FIELDS = 1
    OWN_SHOP = 2
    SHOP = 3
    NEIGHBOUR = 4
    SCHOOL = 5
    PLAY_AREA = 6
    CHURCH = 7
    OUTDOORS = 8
    ROAD = 9
    AWAY = 10
    EVENT = 11


class Contact(IntEnum):
    NONE = 0
    ANYONE = 1
    SAME_SEX = 2
    SPOUSE = 3


class Organiser(IntEnum):
    HOUSEHOLD = 0
    DISTRICT = 1
    MARRIAGE = 2
    DEATH = 3


class Invites(IntEnum):
    OWN_HOUSEHOLD = 0
    OWN_DISTRICT = 1
    BRIDES_DISTRICT = 2
    DISTRICTS = 3
    ONE_HOUSEHOLD_PER_DISTRICT = 4
    HOUSEHOLDS = 5


class Mindset(IntEnum):
    """A district's level of conservatism."""

    LOW = 0
    MEDIUM = 1
    HIGH = 2


class Immunity(IntEnum):
    FULLY_SUSCEPTIBLE = 0
    RECENT_INFECTION = 1
    RECENT_INFECTIONS = 2
    RECENT_IPV = 3
    HISTORIC_INFECTION = 4
    HISTORIC_INFECTIONS = 5
    HISTORIC_IPV = 6


def spelt(member: IntEnum) -> str:
    """How the tables write a member of one of these enums."""
    return member.name.lower().replace("_", " ")
