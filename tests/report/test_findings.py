import pytest

from supplypact.report.text.findings import _claim


@pytest.mark.parametrize(("rate", "words"), [("order_cost", "an order cost"), ("unit_cost", "a unit cost")])
def test_a_claimed_rate_gets_its_article(rate, words):
    assert _claim({"rate": rate, "factor": None, "report": {rate: 2.0}}) == f"{words} of 2.000 where it has none"
