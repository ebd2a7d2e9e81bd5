"""Joining the contracts of many products into one."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from supplypact.chain.filters import Array
from supplypact.errors import InputError
from supplypact.games.portfolio import PortfolioPhysics
from supplypact.models.deal import Deal
from supplypact.settlement.signed_contract import JointContract, Regime, SignedContract
from supplypact.settlement.stored_payments import Formula, Rates


class LumpSums(NamedTuple):
    """What each firm receives, and pays to adopt the deal, per period and once for all products.

    Where the payments are not ``linear``, the ``fixed`` sums include the expected value of the rest.
    """

    fixed: Array
    adoption: Array
    linear: bool = True

    @classmethod
    def of(cls, deal: Deal, physics: PortfolioPhysics) -> Self:
        transfers = deal.agreement.transfers
        (extra,) = transfers.extra_payments(deal.agreement.plan)
        return cls(physics.split(transfers)[0] + extra, deal.adoption, transfers.extra is None)


def joint_contract(
    parts: Mapping[str, SignedContract], unit_values: Mapping[str, float], sums: LumpSums
) -> JointContract:
    """One contract in real money, from each product's in its unit value and the sums that are paid once."""
    if not sums.linear:
        raise InputError("its payments are not linear in each product's measures")
    contracts = {name: _in_money(each, unit_values[name]) for name, each in parts.items()}
    if len({each.follows for each in contracts.values()}) > 1:  # with no dates, each counts its own rows
        contracts = {name: each.but(follows=None, day_steps=()) for name, each in contracts.items()}
    firms = next(iter(parts.values())).names
    return JointContract(
        products=contracts,
        fixed=dict(zip(firms, sums.fixed.tolist(), strict=True)),
        adoption_costs=dict(zip(firms, sums.adoption.tolist(), strict=True)),
    )


def _in_money(contract: SignedContract, unit_value: float) -> SignedContract:
    def scaled(rates: Rates) -> Rates:
        return {firm: {measure: unit_value * rate for measure, rate in own.items()} for firm, own in rates.items()}

    def paid(regime: Regime) -> Regime:
        payments = {
            firm: Formula(rates=scaled(each.rates), status_quo_rates=scaled(each.status_quo_rates))
            for firm, each in regime.payments.items()
        }
        return regime.but(payments=payments)

    costs = {firm: scaled(rates) for firm, rates in contract.costs.items()}
    return contract.but(costs=costs, agreed=paid(contract.agreed), status_quo=paid(contract.status_quo))
