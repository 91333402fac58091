"""A Reed-Frost outbreak, as a program that stands alone. Any language can do the same.

It reads {"params": {...}, "seed": 123} on standard input, and prints one JSON object of outputs.
"""

import json
import random
import sys

request = json.load(sys.stdin)
params = request["params"]
random.seed(request["seed"])

sizes = []
for _ in range(params["classes"]):
    susceptible, infectious = params["pupils"] - 1, 1
    while infectious:
        escape = (1 - params["contact"]) ** infectious
        infectious = sum(random.random() > escape for _ in range(susceptible))
        susceptible -= infectious
    sizes.append(params["pupils"] - susceptible)

json.dump({"sizes": sizes, "mean_size": sum(sizes) / len(sizes)}, sys.stdout)
