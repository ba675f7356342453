"""A user's model needs no table and no audit, and its result needs no file."""

import warnings
from dataclasses import dataclass

import pytest

import pbux
from pbux.authoring import Model, Operator, Seller, Stochastic, parameter
from pbux.blocks.fleet import operator_fleet
from pbux.models import Cost, WillingnessToPay
from pbux.models.stored import model_of
from tests.support import coal_and_gas, with_scenarios

SYSTEM = coal_and_gas()


@dataclass(frozen=True, kw_only=True)
class Importing(Stochastic, Operator):
    """Meet demand, with imports of up to 30 MW."""

    name = "importing"
    import_price: float = parameter("Price of imports", "$/MWh", 15.0)

    def formulate(self, form):
        bought = form.variable("bought", "hour")
        form.constrain("tie_line", bought <= 30, meaning="The tie line carries 30 MW", unit="MW")
        form.cost("imports", self.import_price * form.step * bought)
        grid = self.grid(form)
        self.serve(form, grid, -bought + grid.demand)


@dataclass(frozen=True, kw_only=True)
class Cournot(Seller):
    name = "cournot"

    def formulate(self, form):
        sold, lost = form.variable("sold", "hour", upper=400), form.variable("lost", "hour")
        form.square(lost, 0.2, sold, within=(0, 400))
        form.constrain("quota", sold.sum("hour") <= 200)
        form.revenue("sales", form.system.energy_price * sold - lost)
        self.deliver(form, sold)

    def audit(self, audit):
        audit.equal("lost", audit.result.lost, 0.2 * audit.result.sold**2)


@dataclass(frozen=True, kw_only=True)
class Bare(Model):
    name = "bare"

    def formulate(self, form):
        power = operator_fleet(form, False, None)
        form.constrain("balance", power.sum("unit") >= form.system.demand)


def saved(result, tmp_path):
    pbux.save(result, tmp_path / "result.nc")
    return pbux.load(tmp_path / "result.nc")


def broken(result, **changes):
    return {finding.rule for finding in pbux.check(result.assign(changes))}


@pytest.mark.slow
def test_an_operator_is_audited_and_priced_from_its_result_alone(tmp_path):
    result = saved(pbux.solve(SYSTEM, Importing(import_price=10)), tmp_path)
    assert result.objective == pytest.approx(120 * 10 + 420 * 20) and pbux.check(result) == []
    assert {"tie_line", "balance", "objective"} <= broken(result, bought=result.bought + 1)
    assert "p_max" in broken(result, power=result.power + 300)
    assert pbux.settle(result).price.values == pytest.approx(20)
    tie_line = pbux.marginals(result).tie_line
    assert tie_line.values == pytest.approx(-10) and tie_line.units == "$/MW"
    assert model_of(result).parameters["import_price"] == 10
    with pytest.raises(pbux.InputError, match="holds no code"):
        pbux.solve(SYSTEM, model_of(result))
    pbux.report.write_report(result, tmp_path / "page.html")
    assert "imports of up to 30 MW" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_it_works_in_batches_scenarios_and_windows(tune):
    tune(unit_hours_per_build=1)
    system, saving = with_scenarios(SYSTEM, a=1, b=0.5), 120 * 5
    for result, objective in (
        (pbux.solve(system, Importing()), [10800 - saving, 5400 - saving]),
        (pbux.solve(system, Importing(stochastic=True)), 8100 - saving),
        (pbux.solve(SYSTEM, Importing(), window=3), 10800 - saving),
    ):
        assert result.objective.values == pytest.approx(objective) and pbux.check(result) == []
        assert pbux.settle(result).price.values == pytest.approx(20)


@pytest.mark.slow
def test_nonlinear_terms_are_not_stored_and_that_is_said(tmp_path):
    result = saved(pbux.solve(SYSTEM, Cournot()), tmp_path)
    assert result.objective == pytest.approx(4 * (50 * 40 - 0.2 * 50**2))
    with pytest.warns(pbux.InputWarning, match="nonlinear terms of cournot"):
        assert pbux.check(result) == []
    with warnings.catch_warnings(action="error"):
        assert "lost" in {each.rule for each in pbux.check(result.assign(lost=result.lost - 1), Cournot())}
    with pytest.raises(pbux.InputError, match="pass it as `model`"):
        pbux.marginals(result)
    assert pbux.marginals(result, Cournot()).quota == pytest.approx(40 - 0.4 * 50, abs=1e-2)
    with pytest.raises(pbux.InputError, match="not of `model`"):
        pbux.marginals(result, Cournot(reserve_ratio=0.1))
    with pytest.raises(pbux.InputError, match="each window would start quota anew"):
        pbux.solve(SYSTEM, Cournot(), window=2)


@pytest.mark.slow
def test_a_model_on_no_base_is_held_to_the_units_rules_and_all_its_rows(tmp_path):
    result = saved(pbux.solve(SYSTEM, Bare()), tmp_path)
    assert result.objective == pytest.approx(10800) and pbux.check(result) == []
    assert "p_min" in broken(result, on=result.on + 1 - result.on)
    assert pbux.marginals(result, Bare()).balance.values == pytest.approx(20)


@pytest.mark.slow
def test_a_model_may_extend_one_of_pbux(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Choosy(WillingnessToPay):
        name = "choosy"
        most: float = parameter("Highest mean acceptance", default=0.4)
        band: float = 0.2

        def formulate(self, form):
            super().formulate(form)
            form.constrain("choosy", form.model["acceptance"].sum("hour") <= 4 * self.most)

    result = saved(pbux.solve(SYSTEM, Choosy(most=0.35)), tmp_path)
    assert result.acceptance.mean() == pytest.approx(0.35) and pbux.check(result) == []
    assert {"choosy", "acceptance follows the curve"} <= broken(result, acceptance=result.acceptance + 0.1)
    with pytest.raises(pbux.InfeasibleError, match="'choosy' is missed"):
        pbux.solve(SYSTEM, Choosy(most=0.01))


def test_a_class_that_is_no_model_is_refused_with_the_cause():
    class Undecorated(Cost):
        tax: float = parameter("Tax", default=1.0)

    @dataclass(frozen=True, kw_only=True)
    class Nameless(Operator):
        tax: float = 1.0

    class Misspelt(Cost):
        def formualte(self, form):
            pass

    class Returning(Cost):
        def formulate(self, form):
            super().formulate(form)
            return form.model["power"] <= 100

    class Undelivered(Cournot):
        def formulate(self, form):
            form.revenue("sales", 40 * form.variable("sold", "hour", upper=400))

    for kind, why in (
        (Undelivered, "ends with self.deliver"),
        (Undecorated, "@dataclass"),
        (Misspelt, "mean formulate"),
        (Returning, "returns is lost"),
    ):
        with pytest.raises(pbux.InputError, match=why):
            pbux.solve(SYSTEM, kind())
    with pytest.raises(pbux.InputError, match=r"(?s)needs a name.*tax must be declared with parameter"):
        Nameless()
