"""Egret's tight model of a pglib-uc instance, or of days of RTS-GMLC with their network, on HiGHS."""

import json
from math import inf
from pathlib import Path

from stopwatch import GAP, LIMIT, SOURCE, done, finish


def main() -> None:
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers import pglib_uc_parser
    from egret.parsers.rts_gmlc import parser as rts_gmlc_parser
    from pyomo.contrib.appsi.solvers import Highs

    done("import")
    if has_network := SOURCE.endswith(".nc"):
        data = rts_gmlc_parser.create_ModelData(*json.loads(Path(SOURCE).with_suffix(".json").read_text()))
    else:
        data = pglib_uc_parser.create_ModelData(SOURCE)
    done("read")
    network = "btheta_power_flow" if has_network else "copperplate_power_flow"
    model = create_tight_unit_commitment_model(data, network_constraints=network)
    # Neither problem allows an imbalance or a shortfall.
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
