"""Gillespie's direct method, written to be read: every rate is worked out afresh at every step.

It takes rules as plain data, and shares no code with the simulator.
"""

import numpy as np


class Twin:
    def __init__(self, rules, people, memberships, days):
        self.rules, self.people, self.days = rules, people, days
        self.settings = list(
            dict.fromkeys(
                [rule.get("setting", name) for name, rule in rules["infection"].items()]
                + [rule["setting"] for rule in rules["progression"].values() if "setting" in rule]
            )
        )
        self.changes = [
            (rule, self.value(rule["rate"]) * self.weight(rule, "only", "scale"))
            for rule in rules["progression"].values()
        ]
        self.infections = [
            (rule | {"setting": rule.get("setting", name)}, self.pair_rates(rule, memberships))
            for name, rule in rules["infection"].items()
        ]
        self.starts = [(rule, self.group(rule.get("only"))) for rule in rules["start"].values()]

    def value(self, quantity):
        return self.rules["parameters"][quantity] if isinstance(quantity, str) else quantity

    def group(self, name):
        chosen = np.ones(len(self.people), bool)
        for label, wanted in self.rules["groups"].get(name, {}).items():
            values = self.people[label].to_numpy()
            if isinstance(wanted, dict):
                chosen &= (values >= wanted.get("from", 0)) & (values < wanted.get("below", np.inf))
            else:
                chosen &= values == wanted
        return chosen

    def weight(self, rule, only, scale):
        weight = self.group(rule.get(only)).astype(float)
        for name, factor in rule.get(scale, {}).items():
            weight[self.group(name)] *= self.value(factor)
        return weight * self.people[rule[f"{scale}_label"]].to_numpy() if f"{scale}_label" in rule else weight

    def pair_rates(self, rule, memberships):
        """[i, j] is the rate at which a fully infectious j infects a susceptible i."""
        count = len(self.people)
        mixing = np.zeros((count, count)) if "place" in rule else np.full((count, count), 1 / count)
        for _, place in memberships[memberships["type"] == rule.get("place")].groupby("place"):
            present = self.people["person"].isin(place["person"]).to_numpy()
            mixing += np.outer(present, present) / present.sum()
        scale = np.outer(
            self.weight(rule, "only", "susceptibility"), self.weight(rule, "only_by", "infectiousness")
        )
        return self.value(rule["rate"]) * scale * mixing

    def run(self, rng):
        """The infections in each setting, and the daily number in each stage."""
        number = self.rules["stages"].index
        stage = np.zeros(len(self.people), int)
        for rule, eligible in self.starts:
            count = round(self.value(rule["share"]) * eligible.sum())
            stage[rng.choice(np.flatnonzero(eligible & (stage == 0)), count, replace=False)] = number(
                rule["to"]
            )
        rules = [rule for rule, _ in self.changes + self.infections]
        strength = [
            np.array([self.value(rule.get("by", {"I": 1}).get(name, 0)) for name in self.rules["stages"]])
            for rule, _ in self.infections
        ]
        origin = np.array([[number(rule.get("from", "S"))] for rule in rules])
        infections, trajectory, now = np.zeros(len(self.settings), int), [], 0.0
        while True:
            forces = [pairs @ by[stage] for (_, pairs), by in zip(self.infections, strength, strict=True)]
            rates = (np.array([rate for _, rate in self.changes] + forces) * (stage == origin)).cumsum()
            now += rng.exponential(1 / rates[-1]) if rates[-1] else np.inf
            while len(trajectory) < min(now, self.days + 1):
                trajectory.append(np.bincount(stage, minlength=len(self.rules["stages"])))
            if now > self.days:
                return {"infections": infections, "trajectory": np.array(trajectory)}
            which, person = divmod(np.searchsorted(rates, rng.random() * rates[-1], "right"), len(stage))
            stage[person] = number(rules[which].get("to", "E"))
            if "setting" in rules[which]:
                infections[self.settings.index(rules[which]["setting"])] += 1
