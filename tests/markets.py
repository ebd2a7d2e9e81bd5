"""Markets that several tests use, as tables."""


def uniform(low, high):
    return {"kind": "uniform", "low": low, "high": high}


def sure(amount):
    return {"kind": "empirical", "values": [amount]}


def market(demands, *, price=None, maker=None, shops=None, **keys):
    """Shops a, b, ... under a maker. ``demands`` has each one's, or is one for all. ``shops`` has their keys."""
    own = [{"demand": each} for each in demands] if isinstance(demands, list) else [{}] * len(shops or [{}])
    firms = [
        {"name": chr(97 + place), "supplier": "maker"} | each | (shops[place] if shops else {})
        for place, each in enumerate(own)
    ]
    today = {} if price is None else {"today": {"wholesale_price": price}}
    tables = {"game": "newsvendor", "firms": [*firms, {"name": "maker", "unit_cost": 2} | today | (maker or {})]}
    common = {} if isinstance(demands, list) else {"demand": demands}
    table = keys if "slope" in keys and "fixed" not in keys else {"price": keys.pop("fixed", 10)} | keys
    return tables | common | {"market": table, "deal": {"search_lies": False}}


def believed(*demands):
    return {"beliefs": [{"probability": 1 / len(demands), "demand": each} for each in demands]}


KNOWN = {"beliefs": [{"probability": 1}]}
LOW, HIGH = uniform(0, 100), uniform(100, 200)


def capacity(truth=LOW, deal=None, **maker):
    builder = KNOWN | {"capacity_cost": 1} | maker
    tables = market(truth, price=6, shops=[believed(LOW, HIGH)], maker=builder)
    return tables | {"game": "capacity", "deal": deal or {}}
