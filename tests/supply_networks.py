"""Seeded networks shaped like those that firms really run, after the ones that Willems (2008) describes."""

import numpy as np


def supply_network(stages, seed):
    """A base-stock scenario with parts, subassemblies, products, depots and markets.

    Parts' values span four orders of magnitude and demands three. The first parts go into most subassemblies, and
    only stages with customers have a backorder cost.
    """
    rng = np.random.default_rng([stages, seed])
    sizes = 1 + rng.multinomial(stages - 5, rng.dirichlet([6, 2, 2, 1, 6]))
    parts, *tiers = ([f"{kind} {n}" for n in range(size)] for kind, size in zip(KINDS, sizes, strict=True))
    money, noise = 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-2, 0)
    values = {name: money * 10 ** rng.uniform(-2, 2) for name in parts}
    firms = {name: {"lead_time": int(rng.integers(1, 15))} for name in parts}
    above = parts
    for kind, names in zip(KINDS[1:], tiers, strict=True):
        assembles = kind in ("subassembly", "product")
        needs = _needs(rng, names, above) if assembles else {name: [str(rng.choice(above))] for name in names}
        for name, suppliers in needs.items():
            lead_time = int(rng.integers(1, 6))
            firms[name] = {"suppliers": [{"name": each, "lead_time": lead_time} for each in suppliers]}
            values[name] = sum(values[each] for each in suppliers) * (1 + 10 ** rng.uniform(-3, 0))
        above = names
    supplying = {link["name"] for firm in firms.values() for link in firm.get("suppliers", ())}
    for name, firm in firms.items():
        firm |= {"name": name, "holding_cost": values[name] * 0.25 / 52}
        if name not in supplying:
            mean = 10 ** rng.uniform(0.5, 3.5)
            firm["demand"] = {"kind": "normal", "mean": mean, "sd": mean * noise * rng.uniform(0.3, 1)}
            firm["backorder_cost"] = firm["holding_cost"] * float(rng.choice([9, 19, 49]))
    return {"game": "base-stock", "firms": list(firms.values())}


KINDS = "part", "subassembly", "product", "depot", "market"


def _needs(rng, names, inputs):
    """Each input goes into at least one of the stages, and the n-th into any other with a chance of 0.8 / n."""
    used = rng.random((len(names), len(inputs))) < 0.8 / np.arange(1, len(inputs) + 1)
    used[rng.integers(len(names), size=len(inputs)), np.arange(len(inputs))] = True
    used[:, 0] |= ~used.any(axis=1)
    return {name: [inputs[k] for k in np.flatnonzero(row)] for name, row in zip(names, used, strict=True)}
