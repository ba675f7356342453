"""The names that pbux gives to what it adds to a system. A result holds those beside the user's own data."""

_VARIABLES = """
    acceptance asked_price band_bottom band_top base_price bid_is_chord bid_linear bid_no_load bid_price
    bid_shortfall bid_volume bound budget_price budget_used build_seconds called capacity_deviation
    capacity_lost capacity_rule capacity_rule_price charge cleared commitment_payment commitment_price
    congestion_component contract_volume contracted cost cost_without_response coupling_error cpu_seconds
    curtailed daily_foresight daily_profit discharge dual_gap dual_value elastic_price elastic_volume
    emissions energy_component evpi evpi_high evpi_low extra_demand extra_node_demand final_energy_max flow
    forecast_objective foresight gap generated generation_cost heat history_bound history_objective
    history_seconds hourly_parts imbalance imbalance_price interface_flow interface_overload intraday_bound
    intraday_payment is_loaded limit_payment link_flow load_deviation load_rule load_rule_price
    lost_opportunity make_whole mean_plan_objective memory mode_change model_binaries model_columns model_rows
    most_in_after most_out_after most_released_after net_supply nonspin nonspin_online objective
    objective_change on on_change opening_level overload own_capacity_price p_max_price p_min_price parts
    payment planned plant_cost plant_hours_on plant_margin plant_revenue plant_starts plant_uplift
    point_record power power_change price price_max price_mean price_min price_ratio price_std priced_capacity
    priced_load product_price product_revenue product_shortfall profit_std ramp_price reason redispatch_cost
    redispatch_power reduction reserve_held reserve_price reserve_shortfall response_price retained_after
    revenue rule_acceptance rule_cost rule_objective rule_power rule_price rule_revenue sample_mean
    sample_mean_high sample_mean_low sample_objective sample_probability sample_reason sample_shed
    sample_shortfall sample_slope sample_std scenario_objective seconds served shed shifted slack_value sold
    sold_to_elastic sold_to_market spill spin splits_network status storage_bid_shortfall storage_bid_volume
    storage_cleared storage_level storage_lost_opportunity storage_margin storage_reserve_held storage_revenue
    surplus swing swing_payment under_way unit_cost unit_hours_on unit_margin unit_revenue unit_starts uplift
    vdds vss vss_high vss_low wait_and_see welfare window_gap window_seconds within_set worst_capacity
    worst_load worst_slope
"""
_DIMENSIONS = """
    day decision event island load_node part period plant rule sample scheme source_unit step to_hour vertex
    window
"""
RESULT_VARIABLES, RESULT_DIMS = frozenset(_VARIABLES.split()), frozenset(_DIMENSIONS.split())
