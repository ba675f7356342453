"""Names that are plainly meant as one of pbux's. Left unused, such a column would give a wrong answer."""

import re
from collections.abc import Collection
from difflib import SequenceMatcher

# What PyPSA, pglib-uc, MATPOWER, PLEXOS and owners' own sheets call a field.
_ALSO_CALLED = {
    "p_max": "p_nom capacity max_capacity max_power max_output power_output_maximum",
    "p_min": "min_power min_output min_load min_stable_level min_generation power_output_minimum",
    "cost_linear": "marginal_cost variable_cost var_cost energy_cost incremental_cost cost_per_mwh srmc vom",
    "cost_quadratic": "marginal_cost_quadratic",
    "cost_no_load": "stand_by_cost no_load",
    "startup_cost": "start_cost hot_start_cost hot_startup_cost",
    "cold_startup_cost": "cold_start_cost",
    "shutdown_cost": "stop_cost",
    "ramp_up": "ramp ramp_rate ramp_up_rate ramp_up_limit max_ramp_up",
    "ramp_down": "ramp_dn ramp_down_rate ramp_down_limit max_ramp_down",
    "startup_limit": "ramp_startup_limit startup_ramp",
    "shutdown_limit": "ramp_shutdown_limit shutdown_ramp",
    "min_up": "min_up_time time_up_minimum min_run_time min_on mut",
    "min_down": "min_down_time time_down_minimum min_off min_dn mdt",
    "initial_hours": "initial_status up_time_before down_time_before",
    "initial_power": "initial_output power_output_t0 p_init",
    "node": "bus",
    "demand": "load p_set",
    "reserve": "spinning_reserve reserve_requirement",
    "energy_price": "price lmp spot_price market_price power_price electricity_price",
    "co2_price": "carbon_price",
    "co2": "co2_emissions emission_factor",
    "limit": "s_nom rate_a rating capacity flow_limit",
    "flow_max": "p_nom capacity limit",
    "energy_max": "e_nom energy_capacity",
    "charge_efficiency": "efficiency efficiency_store round_trip_efficiency",
    "discharge_efficiency": "efficiency_dispatch",
    "initial_level": "state_of_charge_initial initial_soc e_initial",
    "probability": "prob weight",
}
_SHORTEST_TYPO, _ALIKE = 5, 0.85  # letters, and the share of them that must match


def meant(name: str, absent: Collection[str]) -> str | None:
    """The known name that `name` stands for. Only one that is `absent` counts: beside it, it is another."""
    same = (known for known in absent for each in _names_of(known) if _is_same(name, each))
    return next(same, None) or next((known for known in absent if _is_typo(name, known)), None)


def _names_of(known: str) -> list[str]:
    return [known, *_ALSO_CALLED.get(known, "").split()]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def _is_same(name: str, known: str) -> bool:
    """But for letter case, separators and the order of the words."""
    given, wanted = _words(name), _words(known)
    return "".join(given) == "".join(wanted) or sorted(given) == sorted(wanted)


def _is_typo(name: str, known: str) -> bool:
    """A name with a further word or number is a variant that was set aside, such as `demand_2024`."""
    given, wanted = "_".join(_words(name)), "_".join(_words(known))
    is_variant = re.match(rf"{wanted}[\d_]", given)
    if is_variant or given[:1] != wanted[:1] or max(len(given), len(wanted)) < _SHORTEST_TYPO:
        return False
    return sorted(given) == sorted(wanted) or SequenceMatcher(None, given, wanted).ratio() >= _ALIKE
