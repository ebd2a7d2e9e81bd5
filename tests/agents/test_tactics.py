from itertools import product

import pytest

import supplypact as sp

NAMED = ["tough", "linear", "conceding", "tit-for-tat", "discounting"]


def bargain(*tactics, deadline=50):
    return sp.Bargaining(dict(zip("abcdef", tactics, strict=False)), deadline, rng=0).run()


@pytest.mark.parametrize(("first", "second"), list(product(NAMED, repeat=2)))
def test_any_two_tactics_agree_on_positive_fractions(first, second):
    offer = bargain(first, second)
    assert sum(offer.values()) == pytest.approx(1)
    assert min(offer.values()) > 0


def test_toughness_pays():
    assert bargain("tough", "linear")["a"] > bargain("linear", "linear")["a"] > bargain("conceding", "linear")["a"]


def test_equals_split_almost_equally():
    assert list(bargain(*["linear"] * 6).values()) == pytest.approx([1 / 6] * 6, abs=2 / 6 / 49)


@pytest.mark.parametrize(("first", "second"), [(0.9, 0.9), (0.99, 0.8), (0.5, 0.95)])
def test_discounting_firms_reach_rubinsteins_split_at_once(first, second):
    model = sp.Bargaining(
        {"a": {"kind": "discounting", "discount": first}, "b": {"kind": "discounting", "discount": second}}, 50, 0
    )
    assert model.run()["a"] == pytest.approx((1 - second) / (1 - first * second))
    assert model.round == 1


def test_three_discounting_firms_split_geometrically():
    assert list(bargain(*[{"kind": "discounting", "discount": 0.5}] * 3).values()) == pytest.approx(
        [4 / 7, 2 / 7, 1 / 7]
    )


def test_incompatible_minimums_run_into_the_deadline():
    assert bargain(*[{"kind": "linear", "minimum": 0.6}] * 2) is None


class Grabber:
    def propose(self, table):
        return table.split(1.2)

    def respond(self, table, offer):
        return False


class Doormat:
    def propose(self, table):
        return table.split(0.0)

    def respond(self, table, offer):
        return True


def test_no_agent_accepts_less_than_its_fallback_whatever_its_tactic():
    assert bargain(Grabber, Doormat()) is None


def test_an_offer_that_does_not_add_up_is_refused():
    class Careless(Doormat):
        def propose(self, table):
            return {table.me: 0.5}

    with pytest.raises(sp.InputError, match="a fraction for every firm"):
        bargain(Careless, "linear")
