"""A seller's contracts. Their volumes are chosen once for all scenarios, so they can hedge."""

from pbux.errors import InputError
from pbux.modelling.algebra import Expression
from pbux.modelling.formulation import Formulation
from pbux.system.dataset import over_scenarios


def contracts(form: Formulation) -> Expression | float:
    r"""Returns what the physical ones take in each step.

    Equations
    ---------
    revenue contract_revenue
        A contract earns its price, less the market's if it is financial.
        h \, (\rho^{deal}_t - \rho_t \, [\text{financial}]) \, d^{deal}_t
    """
    system = form.system
    if "contract_price" not in system:
        return 0
    low, high, is_financial = system.contract_min, system.contract_max, system.contract_is_financial
    if form.stochastic:
        low, high = over_scenarios(low, "max"), over_scenarios(high, "min")
        if (apart := (low > high).any({"hour"} & {*low.dims, *high.dims})).any():
            name = system.contract.values[apart][0]
            raise InputError(f"contracts, {name}: no one volume lies between min and max in all scenarios")
    volume = form.variable("contract_volume", "contract", "hour", lower=low, upper=high, once=True)
    earned = system.contract_price.fillna(0)
    if is_financial.any():
        earned = earned - is_financial * system.energy_price
    form.revenue("contract_revenue", earned * form.step * volume)
    form.report("contract_volume", volume, "MW", "Volume sold under the contract")
    return (volume * (1.0 * ~is_financial)).sum("contract")
