"""Slow, plain versions of the Bangladesh kernels, written from the equations."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from simulators.bangladesh import _vital as vital


def agree(ours, theirs):
    """Whether no column's mean differs by more than chance allows (0.1% over all columns)."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    error = np.sqrt(ours.var(0, ddof=1) / len(ours) + theirs.var(0, ddof=1) / len(theirs))
    limit = stats.t.isf(0.0005 / error.size, min(len(ours), len(theirs)) - 1)
    return bool((np.abs(ours.mean(0) - theirs.mean(0)) <= limit * error).all())


def fertility(values, women, rng):
    """Births per 1,000 by age group, then women aged 30-34 with 0 to 4 children. One entry a woman."""
    base, parity, spacing = (
        vital.base_fertility(values),
        vital.parity_factor(values),
        vital.spacing_factor(values),
    )
    children, last, rank = np.zeros(women, int), np.zeros(women, int), rng.random(women)
    births, table = [], np.zeros(5)
    for year in range(35):
        married = rank < vital.share_married(values, 15 + year)
        chance = married * base[year] * parity[children] * np.where(children, spacing[year, year - last], 1)
        born = rng.random(women) < chance
        children, last = children + born, np.where(born, year, last)
        births.append(born.mean())
        if 15 <= year < 20:
            table += np.bincount(children, minlength=5)[:5] / 5
    return [*1000 * np.reshape(births, (7, 5)).mean(1), *table]


@dataclass(eq=False)
class Host:
    """Titres are not logged here."""

    born: float = 0.0
    dies: float = math.inf
    place: tuple = ()
    peak: float = 1.0
    infected_on: float = 0.0
    before: float = 1.0
    until: float = -math.inf

    def titre(self, day):
        return max(1, self.peak * max(1, (day - self.infected_on) / 30) ** -0.87)

    def chance(self, dose, day, beta=8):
        return 1 - (1 + dose / beta) ** (-0.44 * self.titre(day) ** -0.46)

    def infect(self, day, rng):
        self.before = self.titre(day)
        x = math.log2(self.before)
        self.until = day + rng.lognormal(math.log(30.3) - math.log(1.16) * x, math.log(1.86))
        boost = math.exp(rng.normal(4.82 - 0.30 * x, math.sqrt(max(0, 3.31 - 0.32 * x))))
        self.peak, self.infected_on = self.before * max(1, boost), day

    def concentration(self, day):
        months, t = (day - self.born) * 12 / 365, day - self.infected_on
        naive = 6.7 if months < 6 else 2.4 * math.exp((7 - months) / 12) + 4.3
        peak = 10 ** ((1 - 0.056 * math.log2(self.before)) * naive)
        spread = 2 * (0.17 + 0.32 * math.log(t)) ** 2
        return max(10**2.6, peak * math.exp(1.65 - 0.17**2 / 2 - (math.log(t) - 1.65) ** 2 / spread) / t)


def challenge(rho, rng):
    """Whether one infant sheds in weeks 1 to 5."""
    infant = Host()
    for day in (42, 70, 98):
        if rng.random() < rho * infant.chance(1e6, day, beta=14):
            infant.infect(day, rng)
    infant.until = -math.inf
    if rng.random() < infant.chance(1e6, 126):
        infant.infect(126, rng)
    return [126 + 7 * week <= infant.until for week in range(1, 6)]


def exposure(ages, rng, alpha=0.0609, beta=24.6, gamma=2.26):
    """One person's log2 titre at each age."""
    person, day, titres = Host(), rng.gamma(gamma) * 365 / 12, []
    for age in ages:
        while day < 365 * age:
            if rng.random() < person.chance(1e6, day):
                person.infect(day, rng)
            day += rng.gamma(beta * (1 - math.exp(-alpha * day / 365)) + gamma) * 365 / 12
        titres.append(math.log2(person.titre(365 * age)))
    return titres


def hosts(roster, immunity):
    return [
        Host(born, dies, tuple(places), 2**peak, day)
        for places, (born, dies), (peak, day) in zip(
            roster.places[:, :, 0].tolist(), roster.lives.tolist(), immunity.tolist(), strict=True
        )
    ]


def level(one, other):
    (home, bari, village), theirs = one.place, other.place
    return 0 if home == theirs[0] else 1 if bari == theirs[1] else 2 if village == theirs[2] else 3


def transmit(people, contacts, dose, days, rng):
    """Every contact, one at a time. `contacts` has four rates, or one for mass action.

    Returns the shedders on each day and the infections at each level.
    """
    events, history, pools = [0] * 4, [], {}
    for day in days:
        shedders = [person for person in people if day <= person.until and day < person.dies]
        history.append(shedders)
        caught = {}
        for source in shedders:
            if source not in pools:
                others = [person for person in people if person is not source]
                by_level = [[], [], [], []]
                for person in others:
                    by_level[level(source, person)].append(person)
                pools[source] = [others] if len(contacts) == 1 else by_level
            virus = dose * source.concentration(day)
            for rate, pool in zip(contacts, pools[source], strict=True):
                if not any(person.born <= day < person.dies for person in pool):
                    continue
                for _ in range(int(rate) + (rng.random() < rate % 1)):
                    target = pool[int(rng.random() * len(pool))]
                    while not target.born <= day < target.dies:
                        target = pool[int(rng.random() * len(pool))]
                    if rng.random() < target.chance(virus, day):
                        caught.setdefault(target, level(source, target))
        for target, where in caught.items():
            target.infect(day, rng)
            events[where] += 1
    return history, events


def trial(people, female, contacts, dose, weeks, rng, design):
    """Infections by level, people dosed, cohort sizes, and shedders by cohort summed over `weeks`."""
    infant_of = {}
    for infant in people:
        if infant.born > -365 and rng.random() < design["enrolled"]:
            home = [
                person
                for person, is_female in zip(people, female, strict=True)
                if person.place[0] == infant.place[0] and person.born <= -365
                if is_female or person.born > -15 * 365
            ]
            for person in [infant, *sorted(home, key=lambda person: person.born)[:2]]:
                infant_of.setdefault(person, infant)

    def chance_of_dose(person):
        if person in infant_of:
            return design["infant_dosed" if infant_of[person] is person else "contact_dosed"]
        return 0.4 * (-5 * 365 < person.born <= -365)

    dosed = [person for person in people if rng.random() < chance_of_dose(person)]
    baris = {person.place[1] for person in dosed}
    table_s1 = {"i+++": 1, "i--+": 2, "i---": 3, "c+++": 4, "c--+": 5, "c-++": 6, "c+-+": 7, "c---": 8}
    cohort = {}
    for person, infant in infant_of.items():
        signs = "".join("-+"[flag] for flag in (person in dosed, infant in dosed, person.place[1] in baris))
        cohort[person] = table_s1["ci"[person is infant] + signs]
    for person in dosed:
        if rng.random() < person.chance(1e6, 0):
            person.infect(0, rng)
    history, events = transmit(people, contacts, dose, range(1, 7 * weeks[-1] + 1), rng)
    shedding = [cohort.get(person, 0) for week in weeks for person in history[7 * week - 1]]
    sizes = np.bincount(list(cohort.values()), minlength=9)[1:]
    return [*events, len(dosed), *sizes, *np.bincount(shedding, minlength=9)[1:]]


@dataclass(eq=False)
class Person:
    born: float
    dies: float
    female: bool
    may_marry: float = math.inf
    father: object = None
    stays: bool = False
    births: list = field(default_factory=list)


@dataclass(eq=False)
class Node:
    man: object = None
    woman: object = None
    single: bool = True
    below: list = field(default_factory=list)
    bari: object = None

    def members(self):
        return [person for person in (self.man, self.woman) if person]

    def walk(self):
        return [self, *(node for child in self.below for node in child.walk())]

    def size(self):
        return sum(len(node.members()) for node in self.walk())

    def innermost(self):
        return [node for child in self.below for node in ([child] if child.members() else child.innermost())]


def _lifespan(rates, female, past, reached, rng):
    hazard = (1 - past) * rates.hazard[0, int(female)] + past * rates.hazard[1, int(female)]
    cumulative = np.cumsum([0, *hazard[reached:]])
    return np.interp(rng.exponential(), cumulative, np.arange(reached, 86))


def _births(homes, rates, year, rng):
    past = np.clip(-year / 40, 0, 1)
    for node in [node for home in homes for node in home.walk() if node.man and node.woman]:
        mother, age = node.woman, int(year + 0.5 - node.woman.born) - 15
        if not 0 <= age < 35:
            continue
        chance = (1 - past) * rates.fertility[0, age] + past * rates.fertility[1, age]
        chance *= rates.parity[len(mother.births)]
        if mother.births:
            chance *= rates.spacing[age, year - math.floor(mother.births[-1])]
        born = rng.uniform(max([year] + [birth + 1 for birth in mother.births]), year + 1)
        if rng.random() < chance and born < mother.dies:
            female = rng.random() < 0.5
            dies = born + _lifespan(rates, female, min(1, -born / 40), 0, rng)
            may_marry = born + rng.normal(*rates.marriage_age[int(female)])
            child = Person(born, dies, female, may_marry, node, rng.random() < rates.eldest_stays)
            mother.births.append(born)
            node.below.append(Node(woman=child) if female else Node(man=child))


def _weddings(homes, rates, now, rng):
    singles = [(node, home.bari) for home in homes for node in home.walk() if node.single]
    brides = [(n, b) for n, b in singles if n.woman and 0 <= now - n.woman.may_marry < rates.bride_years]
    grooms = [(n, b) for n, b in singles if n.man and n.man.may_marry <= now]
    for index in rng.permutation(len(grooms)):
        groom, bari = grooms[index]
        choices = [node for node, hers in brides if node.woman and hers is not bari]
        if choices:
            bride = choices[rng.integers(len(choices))]
            groom.woman, groom.single, bride.woman = bride.woman, False, None


def _succession(homes, rng):
    kept, homeless = [home for home in homes if home.man], []
    for old in [home for home in homes if not home.man]:
        loose, old.below = old.innermost(), []
        couples = [node for node in loose if node.man and node.woman]
        dependants = [old] * bool(old.woman) + [node for node in loose if node not in couples]
        for node in couples:
            node.bari = old.bari
        kept += couples
        if couples:
            couples[rng.integers(len(couples))].below += dependants
        elif dependants:
            homeless.append((old.bari, dependants))
    alone = []
    for bari, dependants in homeless:
        hosts = [home for home in kept if home.bari is bari]
        if hosts:
            hosts[rng.integers(len(hosts))].below += dependants
        else:
            dependants[0].bari = bari
            dependants[0].below += dependants[1:]
            alone.append(dependants[0])
    return kept + alone


def _moves(homes, rates, rng):
    for home in list(homes):
        for parent in home.walk():
            sons = [node for node in parent.below if node.man and node.man.father is parent]
            eldest = min(sons, key=lambda node: node.man.born, default=None)
            for node in [node for node in parent.below if node.man and node.woman]:
                if not (node is eldest and node.man.stays) and rng.random() < rates.move_out:
                    parent.below.remove(node)
                    node.bari = home.bari
                    homes.append(node)
    baris = {}
    for home in homes:
        baris.setdefault(home.bari, []).append(home)
    for members in baris.values():
        if sum(home.size() for home in members) > rates.bari_limit:
            offshoot = object()
            for home in members:
                home.bari = offshoot if rng.random() < 0.5 else home.bari


def village(rates, couples, years, rng):
    """People, households, baris, widows, and households of one, `years` after the founding."""
    homes = []
    for _ in range(couples):
        man, woman = (
            Person(-180 - age, -180 - age + _lifespan(rates, female, 1, age, rng), female)
            for female, age in ((False, 27), (True, 19))
        )
        homes.append(Node(man, woman, single=False, bari=object()))
    for year in range(-180, -180 + years):
        _births(homes, rates, year, rng)
        for node in [node for home in homes for node in home.walk()]:
            node.man, node.woman = (p if p and p.dies > year + 1 else None for p in (node.man, node.woman))
        _weddings(homes, rates, year + 1, rng)
        homes = _succession(homes, rng)
        _moves(homes, rates, rng)
    sizes = [home.size() for home in homes]
    widows = sum(bool(n.woman) and not n.man and not n.single for home in homes for n in home.walk())
    return [sum(sizes), len(homes), len({home.bari for home in homes}), widows, sizes.count(1)]
