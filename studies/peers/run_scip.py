"""`wtp` with the logit curve on SCIP: M3 of Lejeune et al., as printed."""

import csv

from stopwatch import GAP, LIMIT, SOURCE, done, finish


def table(name: str) -> list[dict[str, float]]:
    with open(f"{SOURCE}/{name}.csv", encoding="utf-8") as file:
        return [{k: float(v) for k, v in row.items() if v and k != "unit"} for row in csv.DictReader(file)]


def main() -> None:
    from printed import Company

    done("import")
    units, hours = table("units"), table("hours")
    done("read")
    company = Company(units, hours)
    company.offer("M3")
    company.finish(GAP, LIMIT)
    done("build")
    company.model.optimize()
    finish(company.model.getPrimalbound(), company.model.getDualbound())


main()
