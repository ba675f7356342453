from stopwatch import GAP, LIMIT, MODEL, SOURCE, done, finish


def main() -> None:
    import linopy  # noqa: F401  (so that its import is not counted as building)

    import pbux
    from pbux.models import MODELS

    build, load = pbux.build, pbux.load
    done("import")
    system = load(SOURCE)
    done("read")
    problem = build(system, MODELS[MODEL]())
    done("build")
    result = problem.solve(gap=GAP, time_limit=LIMIT, threads=1)
    finish(result.objective.item(), result.bound.item())


main()
