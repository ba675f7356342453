"""The one table of fields. It drives defaults, checks, attributes, the readers and the data reference."""

from dataclasses import dataclass
from functools import partial
from math import inf, nan
from typing import Literal

FORMAT_VERSION = 3  # of the files that pbux writes. formats/upgrade.py reads the earlier ones
ONLY_NODE = "system"
NO_UNIT = "none"  # stands in, without capacity, where there is none: no axis of a system is empty
BASE_MVA = 100.0
MMBTU_PER_MWH = 3600 / 1055.05585262  # with the joules in an International Table Btu
# Published data misses its own limits by rounding. Smaller misses than this are not faults.
ROUNDING = 1e-6

# The key columns of each table. Any table may have a `scenario` column besides.
KEYS: dict[str, tuple[str, ...]] = {
    "units": ("unit",),
    "hours": ("hour",),
    "nodes": ("node",),
    "lines": ("line",),
    "unit_hours": ("unit", "hour"),
    "node_hours": ("node", "hour"),
    "cost_curves": ("unit",),
    "startup_costs": ("unit",),
    "scenarios": ("scenario",),
    "elasticity": ("hour",),
    "storage": ("storage",),
    "fuels": ("fuel",),
    "fuel_hours": ("fuel", "hour"),
    "groups": ("group", "unit"),
    "budgets": ("budget",),
    "storage_hours": ("storage", "hour"),
    "reserves": ("product",),
    "reserve_hours": ("product", "hour"),
    "reserve_units": ("product", "unit"),
    "links": ("link",),
    "interfaces": ("interface",),
    "interface_lines": ("interface", "line"),
    "contracts": ("contract",),
    "contract_hours": ("contract", "hour"),
    "line_hours": ("line", "hour"),
    "link_hours": ("link", "hour"),
    "transitions": ("transition",),  # its key may be left out, and then follows from its two units
    "trajectories": ("unit",),
    "arrivals": ("storage",),
}
# The dimensions of a system, in the order in which its variables have them.
NAMED = (
    *("fuel", "group", "budget", "product", "interface", "link", "contract"),
    *("unit", "transition", "node", "line", "storage"),
)
# Tables with several rows per key: the columns that order those, and the dimension they run along.
LISTS = {
    "cost_curves": (("power",), "point"),
    "startup_costs": (("hours_off",), "tier"),
    "trajectories": (("phase", "hours"), "leg"),
    "arrivals": (("hours",), "arrival"),
}
LIST_DIMS = tuple(dim for _, dim in LISTS.values())
DIMS = ("scenario", *NAMED, "hour", "price_hour", *LIST_DIMS)
# Tables whose cells take the place of another table's in single hours.
OVERRIDES = {
    "unit_hours": "units",
    "fuel_hours": "fuels",
    "storage_hours": "storage",
    "reserve_hours": "reserves",
    "contract_hours": "contracts",
    "line_hours": "lines",
    "link_hours": "links",
}
DATED = (*OVERRIDES, "node_hours")  # their rows may have a date
# Tables with rows for some pairs only. The others have the defaults.
PAIRS = ("reserve_units", "interface_lines")
# Tables whose column `unit` may name a store.
NAMING_STORES = ("groups", "reserve_units")
# Each cost, and its twin in heat.
HEAT_OF = {
    "cost_no_load": "heat_no_load",
    "cost_linear": "heat_linear",
    "cost_quadratic": "heat_quadratic",
    "startup_cost": "startup_heat",
    "cold_startup_cost": "cold_startup_heat",
    "curve_cost": "curve_heat",
    "tier_cost": "tier_heat",
}
# What a budget may be of, and the unit of its limits.
BUDGET_UNITS = {"energy": "MWh", "heat": "MMBtu", "co2": "t", "starts": "1", "hours_on": "h"}


@dataclass(frozen=True)
class Field:
    """A column of a table, and the variable that it becomes."""

    table: str
    column: str
    unit: str
    meaning: str
    default: float | str | None = None  # what a blank cell stands for; None allows no blank
    required: bool = False
    low: float = -inf
    high: float = inf
    kind: Literal["number", "flag", "text"] = "number"
    variable: str = ""  # where the column's own name would clash
    structural: bool = False  # it shapes the model's rows, so one build cannot hold two values of it
    hourly: bool = False  # it may vary by hour
    choices: tuple[str, ...] = ()
    only_with: str = ""  # the table without which an absent column stays absent
    optional: bool = False  # an absent column stays absent in any case
    steady: bool = False  # it is the same in all scenarios, even of a batch
    of_stores: bool = False  # it holds those rows of its table that name a store

    @property
    def name(self) -> str:
        return self.variable or self.column

    @property
    def dims(self) -> tuple[str, ...]:
        if self.table in LISTS:
            return (*KEYS[self.table], LISTS[self.table][1])
        if self.of_stores:
            return (KEYS[self.table][0], "storage")
        return ("hour", "price_hour") if self.table == "elasticity" else KEYS[self.table]


F = Field
# fmt: off
_HEAT = partial(Field, "units", hourly=True, only_with="fuels")
_STORE = partial(Field, "storage", hourly=True, optional=True)
_LINE = partial(Field, "lines", structural=True, optional=True)
_LABEL = partial(Field, kind="text", structural=True, steady=True)
_OF_STORES = partial(Field, optional=True, of_stores=True)
_FIELDS = (
    F("units", "p_max", "MW", "Highest output; 0 is an outage", required=True, hourly=True),
    F("units", "node", "", "Node of the unit", "", kind="text", variable="unit_node", structural=True),
    F("units", "p_min", "MW", "Lowest output when on; below 0 only with must_run", 0, hourly=True),
    F("units", "cost_no_load", "$/h", "Cost of being on", 0, hourly=True),
    F("units", "cost_linear", "$/MWh", "Cost per unit of output", 0, hourly=True),
    F("units", "cost_quadratic", "$/MW2h", "Cost per squared output", 0, low=0, hourly=True),
    F("units", "startup_cost", "$", "Cost of a hot start", 0, low=0, hourly=True),
    F("units", "cold_startup_cost", "$", "Cost of a cold start; blank is startup_cost", nan, low=0,
      hourly=True),
    F("units", "cold_start_hours", "h", "Hours off beyond min_down for which a start is still hot", 0, low=0),
    F("units", "shutdown_cost", "$", "Cost of a stop", 0, low=0, hourly=True),
    F("units", "ramp_up", "MW/h", "Largest rise between two hours on", inf, low=0),
    F("units", "ramp_down", "MW/h", "Largest fall between two hours on", inf, low=0),
    F("units", "startup_limit", "MW", "Highest output in the hour of a start", inf, low=0),
    F("units", "shutdown_limit", "MW", "Highest output in the hour before a stop", inf, low=0),
    F("units", "min_up", "h", "Shortest run", 1, low=0, structural=True),
    F("units", "min_down", "h", "Shortest rest", 1, low=0, structural=True),
    F("units", "initial_hours", "h", "Hours on (+) or off (-) before the first; blank is long off", -inf,
      structural=True),
    F("units", "initial_power", "MW", "Output before the first hour; blank ties nothing", nan),
    F("units", "initial_spin", "MW", "Spinning reserve before the first hour, for reserve_within_ramp", 0,
      low=0),
    F("units", "initial_swing", "MW", "How far a decision rule may have moved output from initial_power", 0,
      low=0, optional=True),
    F("units", "initial_trajectory", "h", "How long a start's (+) or a stop's (-) trajectory has been under "
      "way; 0 is none, and blank follows from initial_hours", nan, structural=True, optional=True),
    _LABEL("units", "plant", "", "Units with the same label are its modes, of which at most one is on", "",
           variable="unit_plant", optional=True),
    F("units", "must_run", "", "On whenever available", 0, kind="flag", hourly=True),
    F("units", "tripped", "", "Out without notice, so its stop has no limit and no cost", 0, kind="flag",
      hourly=True, structural=True, optional=True),
    F("units", "p_max_deviation", "MW", "By how much p_max may fall short, in the worst case", 0, low=0,
      hourly=True, optional=True),
    F("units", "spin_max", "MW", "Most upward reserve when on", inf, low=0),
    F("units", "quick_start_max", "MW", "Most reserve when off", 0, low=0),
    F("units", "reserve_cost", "$/MWh", "Operator's cost of spinning reserve", 0, low=0, hourly=True),
    F("units", "reserve_within_ramp", "", "Reserve counts against ramp_up and the start and stop limits", 0,
      kind="flag"),
    F("units", "technology", "", "Kind of plant, as a label", "", kind="text", structural=True,
      only_with="fuels"),
    F("units", "fuel", "", "What the unit burns", "", kind="text", variable="unit_fuel", structural=True,
      only_with="fuels"),
    _HEAT("heat_no_load", "MMBtu/h", "Heat of being on", 0),
    _HEAT("heat_linear", "MMBtu/MWh", "Heat per unit of output", 0),
    _HEAT("heat_quadratic", "MMBtu/MW2h", "Heat per squared output", 0, low=0),
    _HEAT("startup_heat", "MMBtu", "Heat of a hot start", 0, low=0),
    _HEAT("cold_startup_heat", "MMBtu", "Heat of a cold start; blank is startup_heat", nan, low=0),
    F("hours", "demand", "MW", "Demand of the whole system"),
    F("hours", "reserve", "MW", "Least spinning reserve", 0, low=0),
    F("hours", "energy_price", "$/MWh", "Market price of energy"),
    F("hours", "spin_price", "$/MWh", "Market price of spinning reserve", 0),
    F("hours", "nonspin_price", "$/MWh", "Market price of non-spinning reserve", 0),
    F("hours", "time", "", "When the step begins", kind="text"),
    F("hours", "duration", "h", "Length of every step; blank is the spacing of `time`, or else 1", 1,
      low=0, structural=True),
    F("hours", "co2_price", "$/t", "Price of emitting CO2", 0, only_with="fuels"),
    F("hours", "price_forecast", "$/MWh", "What energy_price was expected to be, for a back-test"),
    F("hours", "demand_deviation", "MW", "By how much demand may differ either way, in the worst case", 0,
      low=0, optional=True),
    F("hours", "band_centre", "$/MWh", "Price around which wtp makes its offer, in place of energy_price"),
    F("nodes", "load_share", "1", "Share of demand, scaled to sum to 1", 0),
    F("nodes", "shed_price", "$/MWh", "Price at which its load may be shed; blank is never", nan, low=0,
      variable="node_shed_price", structural=True, optional=True),
    F("nodes", "surplus_price", "$/MWh", "Price at which output may be dumped there; blank is never", nan,
      low=0, variable="node_surplus_price", structural=True, optional=True),
    F("lines", "from_node", "", "Node where a positive flow starts", required=True, kind="text",
      structural=True),
    F("lines", "to_node", "", "Node where a positive flow ends", required=True, kind="text", structural=True),
    F("lines", "reactance", "pu", "Reactance on a base of 100 MVA; not 0", required=True, structural=True),
    F("lines", "limit", "MW", "Largest flow either way", inf, low=0, structural=True, hourly=True),
    F("lines", "emergency_limit", "MW", "Largest flow once another line is lost; blank is limit", nan, low=0,
      structural=True, hourly=True),
    F("lines", "phase_shift", "degree", "Angle by which the line delays from_node", 0, structural=True),
    _LINE("overload_price", "$/MWh", "Price of flow beyond its limits; blank is a hard limit", nan, low=0),
    _LINE("contingency", "", "Its loss counts under security; without the column, all do", 1, kind="flag"),
    _LINE("secured", "", "Its loss counts even without security", 0, kind="flag"),
    F("node_hours", "demand", "MW", "Demand of a node, in place of demand times load_share", required=True,
      variable="node_demand"),
    F("node_hours", "demand_deviation", "MW", "By how much the node's demand may differ either way", 0, low=0,
      variable="node_demand_deviation", optional=True),
    F("cost_curves", "power", "MW", "Output at a point of the cost curve", required=True,
      variable="curve_power", structural=True),
    F("cost_curves", "cost", "$/h", "Running cost at that point", nan, variable="curve_cost",
      structural=True),
    F("cost_curves", "heat", "MMBtu/h", "Heat at that point", nan, low=0, variable="curve_heat",
      structural=True, only_with="fuels"),
    F("startup_costs", "hours_off", "h", "Hours off from which the tier applies", required=True, low=0,
      structural=True),
    F("startup_costs", "cost", "$", "Cost of a start in that tier", nan, low=0, variable="tier_cost",
      structural=True),
    F("startup_costs", "heat", "MMBtu", "Heat of a start in that tier", nan, low=0, variable="tier_heat",
      structural=True, only_with="fuels"),
    _LABEL("transitions", "from_unit", "", "Mode that the plant leaves; blank is off", "", required=True),
    _LABEL("transitions", "to_unit", "", "Mode that it enters; blank is off", "", required=True),
    F("transitions", "cost", "$", "Cost of the change", 0, low=0, variable="transition_cost"),
    F("transitions", "heat", "MMBtu", "Heat of the change", 0, low=0, variable="transition_heat",
      only_with="fuels"),
    F("transitions", "ramp", "MW", "Most by which the plant's output moves across the change", inf, low=0,
      variable="transition_ramp"),
    _LABEL("trajectories", "phase", "", "Whether it precedes a start or follows a stop", required=True,
           variable="trajectory_phase", choices=("start", "stop")),
    F("trajectories", "hours", "h", "Hours after the phase began until which the power is given", low=0,
      required=True, variable="trajectory_hours", structural=True, steady=True),
    F("trajectories", "power", "MW", "Output until then", required=True, low=0, variable="trajectory_power"),
    F("scenarios", "probability", "1", "Probability of the scenario; equal if absent", low=0, high=1),
    F("elasticity", "elasticity", "1", "Response of demand in hour to the price in price_hour",
      required=True),
    F("storage", "energy_max", "MWh", "Highest level", required=True, low=0, hourly=True),
    F("storage", "charge_max", "MW", "Most power drawn from the grid", required=True, low=0, hourly=True),
    F("storage", "discharge_max", "MW", "Most power given to the grid", required=True, low=0, hourly=True),
    F("storage", "node", "", "Node of the store", "", kind="text", variable="storage_node", structural=True),
    F("storage", "charge_efficiency", "1", "Share of the energy drawn that is stored", 1, low=0, high=1,
      hourly=True),
    F("storage", "discharge_efficiency", "1", "Share of the energy taken out that is given", 1, low=0,
      high=1, hourly=True),
    F("storage", "standing_loss", "1/h", "Share of the level lost in an hour", 0, low=0, high=1, hourly=True),
    F("storage", "charge_cost", "$/MWh", "Cost per energy drawn", 0, hourly=True),
    F("storage", "discharge_cost", "$/MWh", "Cost per energy given", 0, hourly=True),
    F("storage", "initial_level", "MWh", "Level before the first hour; blank is 0, or free if cyclic", nan,
      low=0),
    F("storage", "final_level", "MWh", "Level after the last hour; blank is free", nan, low=0),
    F("storage", "cyclic", "", "The final level equals the initial one", 0, kind="flag"),
    _STORE("final_value", "$/MWh", "Earned for the level after the last hour, also of a window", 0),
    _STORE("inflow", "MW", "Energy that flows in, and may be spilled", 0, low=0),
    _STORE("energy_min", "MWh", "Lowest level", 0, low=0),
    _STORE("charge_min", "MW", "Least power drawn, if any", 0, low=0),
    _STORE("discharge_min", "MW", "Least power given, if any", 0, low=0),
    _STORE("simultaneous", "", "It may draw and give at once", 0, kind="flag", structural=True),
    _STORE("spill_cost", "$/MWh", "Cost per energy spilled", 0),
    _LABEL("storage", "downstream", "", "Store that gets what this one releases or spills", "",
           optional=True),
    F("storage", "downstream_delay", "h", "Time that it takes to get there", 0, low=0, structural=True,
      steady=True, optional=True),
    F("storage", "downstream_gain", "1", "MWh that arrive there per MWh released or spilled", 1, low=0,
      optional=True),
    F("arrivals", "hours", "h", "Hours into the horizon until which the power arrives", required=True, low=0,
      variable="arrival_hours"),
    F("arrivals", "power", "MW", "What arrives from releases before the horizon", required=True, low=0,
      variable="arrival_power"),
    F("fuels", "price", "$/MMBtu", "Price of the fuel; blank only if fuel_hours has every hour", nan,
      variable="fuel_price", hourly=True),
    F("fuels", "co2", "t/MMBtu", "CO2 that burning it emits", 0, variable="fuel_co2"),
    F("groups", "unit", "", "Whether the unit is in the group", 0, kind="flag", variable="in_group",
      structural=True),
    _OF_STORES("groups", "unit", "", "Whether the store is in the group", 0, kind="flag",
               variable="storage_in_group", structural=True),
    F("budgets", "of", "", "What is counted", required=True, kind="text", variable="budget_of",
      structural=True, choices=tuple(BUDGET_UNITS)),
    F("budgets", "group", "", "A group, technology, fuel, plant, unit or store; blank is all units", "",
      kind="text", variable="budget_group", structural=True),
    F("budgets", "first_hour", "", "First step that counts; blank is the horizon's", nan,
      variable="budget_first_hour", structural=True),
    F("budgets", "last_hour", "", "Last step that counts; blank is the horizon's", nan,
      variable="budget_last_hour", structural=True),
    F("budgets", "every", "h", "Length of the periods in which it repeats; blank is one period", nan, low=0,
      variable="budget_every", structural=True),
    F("budgets", "min", "", "Least in each period", -inf, variable="budget_min"),
    F("budgets", "max", "", "Most in each period", inf, variable="budget_max"),
    F("budgets", "price", "", "Paid per unit over or under; blank is a hard limit", nan, low=0,
      variable="budget_penalty"),
    F("reserves", "direction", "", "Which way output must be able to move", "up", kind="text",
      variable="product_direction", structural=True, choices=("up", "down")),
    F("reserves", "group", "", "Who may hold it, named as in budgets; blank is all units", "",
      kind="text", variable="product_group", structural=True),
    F("reserves", "minutes", "min", "A unit gives at most its ramp in this time", inf, low=0,
      variable="product_minutes"),
    F("reserves", "sustain", "h", "Hours for which a store must be able to deliver what it holds", 1, low=0,
      variable="product_sustain", steady=True, optional=True),
    F("reserves", "offline", "", "Units that are off may hold it too, up to quick_start_max", 0, kind="flag",
      variable="product_offline", structural=True),
    F("reserves", "counts_for", "", "A slower product, whose requirement it helps to meet", "", kind="text",
      structural=True),
    F("reserves", "shortfall_price", "$/MWh", "Price of reserve not held; blank is a hard requirement", nan,
      low=0, variable="product_shortfall_price", structural=True),
    F("reserves", "requirement", "MW", "Least that all units hold together", 0, low=0,
      variable="product_requirement", hourly=True),
    F("reserves", "price", "$/MWh", "What a seller earns for holding it", 0, variable="product_market_price",
      hourly=True),
    F("reserve_units", "max", "MW", "Most of the product that the unit holds", inf, low=0,
      variable="product_max"),
    F("reserve_units", "cost", "$/MWh", "Cost of holding it", 0, variable="product_cost"),
    _OF_STORES("reserve_units", "max", "MW", "Most of the product that the store holds", inf, low=0,
               variable="storage_product_max"),
    _OF_STORES("reserve_units", "cost", "$/MWh", "Cost of holding it", 0, variable="storage_product_cost"),
    F("links", "from_node", "", "Node from which a positive flow is taken", required=True, kind="text",
      variable="link_from", structural=True),
    F("links", "to_node", "", "Node to which it is delivered", required=True, kind="text", variable="link_to",
      structural=True),
    F("links", "flow_min", "MW", "Least flow; below 0 the link may take that much from to_node", 0,
      hourly=True),
    F("links", "flow_max", "MW", "Most that it takes from from_node", inf, hourly=True),
    F("links", "efficiency", "1", "Share of what it takes that is delivered", 1, low=0, high=1,
      variable="link_efficiency", hourly=True),
    F("links", "cost", "$/MWh", "Cost per energy taken, either way", 0, variable="link_cost", hourly=True),
    F("interfaces", "min", "MW", "Least weighted sum of its lines' flows", -inf, variable="interface_min",
      structural=True),
    F("interfaces", "max", "MW", "Most of that sum", inf, variable="interface_max", structural=True),
    F("interfaces", "overload_price", "$/MWh", "Price of flow beyond its limits; blank is a hard limit", nan,
      low=0, variable="interface_overload_price", structural=True),
    F("interface_lines", "weight", "1", "Factor on the line's flow; blank is 1, and a line without a row 0",
      0, variable="interface_weight", structural=True),
    F("contracts", "price", "$/MWh", "Agreed price; blank only where there is no volume", nan,
      variable="contract_price", hourly=True),
    F("contracts", "min", "MW", "Least volume sold; negative is bought", 0, variable="contract_min",
      hourly=True),
    F("contracts", "max", "MW", "Most volume sold", 0, variable="contract_max", hourly=True),
    F("contracts", "financial", "", "Only the difference to energy_price is paid, with no delivery", 0,
      kind="flag", variable="contract_is_financial"),
)
# Other ways to give a field. They are columns, and no variables.
CONTRACT_VOLUME = F("contracts", "volume", "MW", "A fixed volume, in place of min and max", nan, hourly=True)
HEAT_RATES = {
    "heat_rate": _HEAT("heat_rate", "MMBtu/MWh", "In place of heat_linear, which it becomes", nan),
    "efficiency": _HEAT("efficiency", "1", "Output per heat, in place of heat_linear", nan, low=0, high=1),
}
# fmt: on
FIELDS = {field.name: field for field in _FIELDS}


def columns(table: str) -> dict[str, Field]:
    """The fields of a table by column name, without its keys."""
    if table in OVERRIDES:
        return {column: field for column, field in columns(OVERRIDES[table]).items() if field.hourly}
    fields = (
        each for each in (*FIELDS.values(), *HEAT_RATES.values(), CONTRACT_VOLUME) if not each.of_stores
    )
    return {each.column: each for each in fields if each.table == table and each.column not in KEYS[table]}


def of_stores(table: str) -> list[Field]:
    """The fields for the rows of a table that name a store."""
    return [each for each in FIELDS.values() if each.table == table and each.of_stores]


def table_of(dim: str) -> str:
    """The table that gives a dimension its labels."""
    return next((table for table, keys in KEYS.items() if dim in keys), None) or next(
        field.table for field in FIELDS.values() if dim in field.dims
    )
