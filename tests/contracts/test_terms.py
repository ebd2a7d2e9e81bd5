from dataclasses import replace

import pytest
from chains import NO_LIES, forecast, four_firms, season, three_stages, waddell

import supplypact as sp

PAPER = {"contract": {"kind": "cachon-zipkin", "buyer_share": 0.3}, "deal": NO_LIES}


def equilibrium(tables, **contract):
    solved = sp.solve(tables | {"contract": contract})
    return solved.equilibria[0], solved.contract["terms"]


@pytest.mark.parametrize(("tables", "gain"), [(forecast(), 0.5122), (four_firms(), 0.7233)])
def test_without_a_contract_the_retailer_goes_back_to_its_own_weights(tables, gain):
    audit = sp.audit(tables | {"deal": {"information": "shared", **NO_LIES}})
    assert not audit.deviation.holds
    assert audit.deviation.gains["a"] == pytest.approx(gain, abs=1e-4)
    assert audit.participation.gains["a"] == pytest.approx(gain, abs=1e-4)


def test_a_fixed_sum_pays_the_retailer_but_does_not_bind_it():
    contract = {"kind": "linear", "payments": [{"payer": "b", "payee": "a", "fixed": 1.0}]}
    audit = sp.audit(forecast() | {"deal": {"information": "shared", **NO_LIES}, "contract": contract})
    assert (audit.participation.holds, audit.deviation.holds) == (True, False)


def test_a_secret_deviation_is_reported_apart():
    with pytest.warns(sp.SupplypactWarning, match="without telling its supplier"):
        audit = sp.audit(forecast() | {"contract": "savings-sharing", "deal": NO_LIES})
    assert audit.deviation.holds
    assert audit.deviation.firms["a"]["secret_gain"] > audit.tolerance


def test_a_users_contract_that_prints_money_fails_the_budget():
    class Gift(sp.Contract):
        def draft(self, brief):
            nothing = sp.Transfers.none(brief.game.physics)
            return replace(nothing, fixed=nothing.fixed + 1)

    budget = sp.audit(waddell() | {"contract": Gift(), "deal": NO_LIES}).budget
    assert (budget.holds, budget.deficit) == (False, 2)


def test_cachon_zipkin_terms_of_the_paper():
    solved = sp.solve(waddell() | PAPER)
    terms = [solved.contract["terms"][key] for key in ("holding_subsidy", "customer_backorder_payment", "late_penalty")]
    assert terms == pytest.approx([0.7, 0, 0.1223], abs=1e-4)
    assert [each.total_cost for each in solved.equilibria] == [pytest.approx(1.1311, abs=1e-4)]
    assert all(cost < solved.status_quo.costs[name] for name, cost in solved.equilibria[0].costs.items())


def test_the_transfers_fail_under_echelon_tracking_and_run_offers_what_holds():
    tables = waddell() | PAPER | {"tracking": "echelon"}
    retailer = sp.audit(tables).deviation.firms["a"]
    assert retailer["gain"] == pytest.approx(0.162 - 0.073, abs=1e-3)
    assert retailer["decision"]["echelon_base_stock"] == pytest.approx(3.457, abs=1e-3)
    study = sp.run(tables)
    assert (list(study.rejected), study.deal.contract) == (["cachon-zipkin"], "savings-sharing")
    assert study.audit.contract_holds


def test_linear_rates_written_out_are_the_same_contract():
    derived, terms = equilibrium(waddell(), kind="cachon-zipkin", buyer_share=0.3, side_payments=False)
    payments = [
        {"payer": "b", "payee": "a", "measure": "on_hand", "of": "a", "rate": 0.7},
        {"payer": "b", "payee": "a", "measure": "backlog", "rate": terms["late_penalty"]},
    ]
    written, _ = equilibrium(waddell(), kind="linear", payments=payments)
    assert written.costs == pytest.approx(derived.costs, rel=1e-6)


def test_explicit_terms_replace_the_derived_ones():
    found, terms = equilibrium(waddell(), kind="cachon-zipkin", late_penalty=2.0)
    assert terms["late_penalty"] == pytest.approx(2)
    assert found.plan["b"] > 1.1


def test_cost_sharing_gives_each_its_fraction():
    found, _ = equilibrium(three_stages(), kind="cost-sharing", fractions={"a": 0.2, "b": 0.3, "c": 0.5})
    assert list(found.costs.values()) == pytest.approx([part * found.total_cost for part in (0.2, 0.3, 0.5)])


@pytest.mark.parametrize(
    "kind", ["revenue-sharing", "buyback", "quantity-flexibility", "sales-rebate", "quantity-discount"]
)
@pytest.mark.parametrize("share", [0.1, 0.4, 0.9])
def test_derived_prices_give_the_retailer_its_share(kind, share):
    found, _ = equilibrium(season(), kind=kind, buyer_share=share)
    assert (found.plan["a"], -found.costs["a"]) == pytest.approx((160, share * 640), rel=1e-6)


def test_a_term_left_out_follows_from_the_one_given():
    found, terms = equilibrium(season(), kind="buyback", wholesale_price=6.8)
    assert (terms["buyback_price"], -found.costs["a"]) == pytest.approx((6, 256))
    _, terms = equilibrium(season(), kind="revenue-sharing", revenue_share=0.4)
    assert terms["wholesale_price"] == pytest.approx(0.8)


def test_revenue_sharing_on_four_levels():
    found, _ = equilibrium(season(4, unit_cost=[0.5, 0.3, 0.2, 1]), kind="revenue-sharing", buyer_share=0.4)
    assert [found.plan["a"], *found.costs.values()] == pytest.approx([160, -256, -128, -128, -128])


@pytest.mark.parametrize(("threshold", "quantity"), [(60, 120), (105, 80)])
def test_the_retailer_takes_the_higher_of_a_rebates_two_peaks(threshold, quantity):
    found, _ = equilibrium(season(), kind="sales-rebate", wholesale_price=6, rebate=5, threshold=threshold)
    assert found.plan["a"] == pytest.approx(quantity, rel=1e-5)


@pytest.mark.parametrize(
    ("tables", "contract", "message"),
    [
        (season(), {"kind": "buyback", "wholesale_price": 5, "buyback_price": 6}, "would order without end"),
        (season(salvage=1), {"kind": "wholesale", "wholesale_price": 0.5}, "would order without end"),
        (season(), {"kind": "wholesale", "buyer_share": 0.4}, "no price gives the retailer 40.0%"),
        (season(), {"kind": "sales-rebate", "rebate": 1, "buyer_share": 0.1}, "no rebate and threshold"),
        (season(3), {"kind": "buyback"}, "between two firms"),
        (season(), {"kind": "buyback", "buyer_share": 0.4, "buyback_price": 3}, "give only one"),
        (waddell(), {"kind": "cachon-zipkin", "holding_subsidy": 2}, "hoard without end"),
        (
            waddell(),
            {"kind": "linear", "payments": [{"payer": "a", "payee": "b", "measure": "backlogs", "rate": 1}]},
            "did you mean 'backlog'",
        ),
        (waddell(), {"kind": "cost-sharing", "fractions": {"a": 0.5, "z": 0.5}}, "no firm is named 'z'"),
    ],
)
def test_terms_that_make_no_sense_are_refused_with_the_reason(tables, contract, message):
    with pytest.raises(sp.InputError, match=message):
        sp.solve(tables | {"contract": contract})


def test_run_compares_the_price_contracts():
    contracts = sp.run(season()).contracts.contracts
    assert contracts.pop("wholesale")["efficiency"] == pytest.approx(0.75)
    assert len(contracts) == 5
    for row in contracts.values():
        assert (row["efficiency"], *row["shares_preferred"]) == pytest.approx((1, 0.25, 0.5), rel=1e-6)
    assert contracts["quantity-discount"]["firms"]["b"]["profit_sd"] == 0


def test_a_buyers_share_of_the_savings():
    solved = sp.solve(three_stages() | {"contract": {"kind": "savings-sharing", "buyer_share": 0.5}})
    gains = [solved.status_quo.costs[name] - cost for name, cost in solved.equilibria[0].costs.items()]
    assert gains == pytest.approx([part * sum(gains) for part in (0.5, 0.25, 0.25)])


def test_cost_sharing_adds_fixed_sums_where_a_saving_exceeds_a_whole_cost():
    tables = forecast(holding_cost=[0.05, 1], backorder_cost=[0.1, 2]) | {"contract": "cost-sharing", "deal": NO_LIES}
    assert sp.audit(tables).contract_holds
