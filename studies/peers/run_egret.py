"""Egret's tight model of a pglib-uc instance, on HiGHS."""

from math import inf

from stopwatch import GAP, LIMIT, SOURCE, done, finish


def main() -> None:
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.contrib.appsi.solvers import Highs

    done("import")
    data = create_ModelData(SOURCE)
    done("read")
    model = create_tight_unit_commitment_model(data, network_constraints="copperplate_power_flow")
    # pglib-uc allows no imbalance and no shortfall.
    for name in ("posLoadGenerateMismatch", "negLoadGenerateMismatch", "ReserveShortfall"):
        if hasattr(slack := getattr(model, name, None), "fix"):
            slack.fix(0)
    solver = Highs()
    solver.config.mip_gap, solver.config.time_limit, solver.config.load_solution = GAP, LIMIT, False
    solver.highs_options = {"threads": 1}
    done("build")
    solver.set_instance(model)
    done("hand-over")
    found = solver.solve(model)
    objective, bound = found.best_feasible_objective, found.best_objective_bound
    finish(inf if objective is None else objective, -inf if bound is None else bound)


main()
