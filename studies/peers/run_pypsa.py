"""A folder of committable units with linear costs, in PyPSA on HiGHS."""

from stopwatch import GAP, LIMIT, SOURCE, done, finish


def main() -> None:
    import pandas as pd
    import pypsa

    done("import")
    units, hours = (pd.read_csv(f"{SOURCE}/{name}.csv", index_col=0) for name in ("units", "hours"))
    network = pypsa.Network(snapshots=hours.index)
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=hours.demand)
    network.add(
        "Generator",
        units.index,
        bus="bus",
        committable=True,
        p_nom=units.p_max,
        p_min_pu=units.p_min / units.p_max,
        marginal_cost=units.cost_linear,
        stand_by_cost=units.cost_no_load,
        start_up_cost=units.startup_cost,
        min_up_time=units.min_up.astype(int),
        min_down_time=units.min_down.astype(int),
        up_time_before=units.initial_hours.clip(lower=0).astype(int),
        down_time_before=(-units.initial_hours).clip(lower=0).astype(int),
    )
    done("read")
    model = network.optimize.create_model()
    done("build")
    options = {"mip_rel_gap": GAP, "time_limit": LIMIT, "threads": 1, "output_flag": False}
    network.optimize.solve_model(solver_name="highs", solver_options=options, io_api="direct")
    finish(network.objective, model.solver_model.getInfo().mip_dual_bound)


main()
