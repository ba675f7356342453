from html import unescape

import numpy as np
import pytest

import pbux
from pbux import InputError, report
from tests.report.support import NAMES


def traces(figure):
    return {unescape(trace.name): np.array(trace.y) for trace in figure.data}


def note(figure):
    return unescape(figure.layout.title.subtitle.text)


def test_the_stack_of_units_stores_and_shed_load_reaches_the_demand(results):
    result = results("cost")
    layers = traces(report.dispatch(result))
    assert layers.pop("Demand") == pytest.approx(result.demand.values)
    assert set(layers) == {*NAMES, "Stores give", "Stores draw", "Load shed"}
    assert layers[NAMES[0]] == pytest.approx(result.power.sel(unit=NAMES[0]).values)
    assert sum(layers.values()) == pytest.approx(result.demand.values)


def test_a_long_horizon_is_stacked_as_areas_on_both_sides_of_the_axis(results):
    long = results("cost").isel(hour=np.arange(120) % 3).assign_coords(hour=np.arange(1, 121))
    areas = [trace for trace in report.dispatch(long).data if trace.stackgroup]
    assert [area.name for area in areas if area.stackgroup == "below"] == ["Stores draw"]
    assert sum(area.y for area in areas) == pytest.approx(long.demand.values)


def test_a_thousand_units_are_grouped_without_loss_and_the_figure_says_so(results):
    result = results("large")
    figure = report.dispatch(result)
    layers = traces(figure)
    assert sum(layers.values()) - layers["Demand"] == pytest.approx(result.power.sum("unit").values)
    assert len(layers) <= 9
    assert "grouped by mean cost" in note(figure)


def test_sorted_commitment_keeps_each_row_with_its_unit(results):
    result = results("large")
    (grid,) = report.commitment(result).data
    assert len(grid.y) == 1000
    assert (grid.z == result.on.sel(unit=list(grid.y)).values).all()


def test_a_huge_heat_map_is_coarsened_and_says_so(results):
    long = results("large").isel(hour=np.arange(900) % 3).assign_coords(hour=np.arange(1, 901))
    figure = report.commitment(long)
    assert "mean of 3 steps" in note(figure)
    assert figure.data[0].z.shape == (1000, 300)
    assert figure.data[0].z.mean() == pytest.approx(float(long.on.mean()))


def test_a_batch_is_averaged_by_probability_over_the_scenarios_with_a_schedule(results):
    figure = report.dispatch(results("batch"))
    layers = traces(figure)
    expected = np.array([90, 150, 200]) * (1 * 0.5 + 3 * 1) / 4
    assert layers.pop("Demand") == pytest.approx(expected)
    assert sum(layers.values()) == pytest.approx(expected)
    assert "Mean of 2 scenarios with a schedule, weighted by probability." in note(figure)


def test_a_scenario_without_a_schedule_is_marked(results):
    bars, crosses = report.scenario_objectives(results("batch")).data
    np.testing.assert_array_equal(bars.y, results("batch").objective)
    assert [unescape(name) for name in crosses.x] == ["<b>heat"]


def test_one_scenario_of_a_batch_can_be_drawn(results):
    figure = report.dispatch(results("batch").sel(scenario="low"))
    assert traces(figure)["Demand"] == pytest.approx([45, 75, 100])
    assert "Mean" not in note(figure)


def test_the_offer_is_drawn_within_its_band(results):
    result = results("wtp")
    bottom, top, _, price, acceptance = (trace.y for trace in report.offered_price(result).data)
    assert (bottom, top) == (pytest.approx([29.75, 34, 51]), pytest.approx([40.25, 46, 69]))
    assert price == pytest.approx(result.elastic_price.values)
    assert acceptance == pytest.approx(100 * result.acceptance.values)


@pytest.mark.parametrize("kind", ["cost", "wtp", "batch"])
def test_the_parts_add_up_to_the_objective(results, kind):
    *parts, objective = report.objective_parts(results(kind)).data[0].x
    assert sum(parts) == pytest.approx(objective)


def test_loading_is_flow_over_limit_with_the_fullest_line_first(results):
    (grid,) = report.line_loading(results("cost")).data
    assert [unescape(name) for name in grid.y] == ["L1", "L2", "<i>spur"]
    assert grid.z[0, -1] == pytest.approx(50)  # either line must be able to carry the flow of both


def test_prices_and_payments_are_those_of_each_scheme(results):
    result = results("settled")
    marginal = result.sel(scheme="marginal")
    assert report.nodal_prices(marginal).data[0].z == pytest.approx(marginal.price.values)
    bars = {trace.name: trace.x for trace in report.payments(result).data}
    for scheme in result.scheme.values:
        assert bars[scheme] == pytest.approx(result.payment.sel(scheme=scheme).values)
    assert [trace.name for trace in report.payments(marginal).data] == ["marginal", "Cost"]


@pytest.mark.slow
def test_response_and_samples_are_drawn_as_they_are(results):
    result = results("robust")
    lines = traces(report.demand_response(result))
    assert lines["After"] == pytest.approx(result.served.values)
    assert lines["Before"] + lines["Change"] == pytest.approx(lines["After"])
    assert traces(report.sample_outcomes(result))["Welfare"] == pytest.approx(sorted(result.welfare.values))


@pytest.mark.slow
def test_a_sweep_is_drawn_in_the_order_of_its_parameter(results):
    sweep = results("sweep")
    (line,) = report.sweep_outcome(sweep, "demand_scale").data
    assert list(line.x) == [1, 1.2]
    assert line.y == pytest.approx(sweep.objective.sel(demand_scale=[1, 1.2]).values)
    assert report.sweep_outcome(sweep, "demand_scale", "total_shed").data[0].y == pytest.approx([0, 20])
    assert traces(report.dispatch(sweep.sel(demand_scale=1.2)))["Demand"] == pytest.approx([108, 180, 240])


@pytest.mark.slow
def test_a_sweep_names_what_can_be_drawn(results):
    with pytest.raises(InputError, match="sweep over demand_scale; select one point"):
        report.dispatch(results("sweep"))
    with pytest.raises(InputError, match="not swept; choose from demand_scale"):
        report.sweep_outcome(results("sweep"), "tau")
    with pytest.raises(InputError, match="choose from objective"):
        report.sweep_outcome(results("sweep"), "demand_scale", "joy")


@pytest.mark.slow
def test_scaling_has_a_series_for_each_setting_that_leaves_the_size_alone(results):
    tree = results("tree")
    time, _, memory, _ = report.scaling(tree).data
    assert (time.name, list(time.x)) == ("demand_scale 1", [12, 24])
    assert time.y == pytest.approx(tree["seconds"].sel(demand_scale=1).values)
    assert memory.y == pytest.approx(tree["memory"].sel(demand_scale=1).values)


@pytest.mark.filterwarnings("ignore:.*tau is held")
def test_a_fitted_curve_lies_over_its_points_or_their_means():
    price = np.linspace(18, 77, 1000)
    chance = np.exp(-0.02 * price)
    training, held_out, curve, *_ = report.fitted_curve(pbux.fit(price, chance)).data
    assert (len(training.x), len(held_out.x)) == (800, 200)
    assert curve.y == pytest.approx(100 * np.exp(-0.02 * curve.x))
    pooled = report.fitted_curve(pbux.fit(price, np.random.default_rng(0).random(1000) < chance))
    assert len(pooled.data[0].x) == 40
    assert "shown as means" in note(pooled)


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda made: report.dispatch(pbux.load("chen")), "not a result"),
        (lambda made: report.dispatch(made("batch").sel(scenario="<b>heat")), "no schedule"),
        (lambda made: report.dispatch(made("cost").isel(hour=0)), "the dimension hour"),
        (lambda made: report.offered_price(made("cost")), "needs elastic_price"),
        (lambda made: report.shortfall(made("wtp")), "shed_price"),
        (lambda made: report.scenario_objectives(made("wtp")), "with scenarios"),
        (lambda made: report.scaling(made("wtp")), "needs a sweep"),
        (lambda made: report.fitted_curve(made("wtp")), "pbux.fit"),
    ],
)
def test_a_figure_that_does_not_fit_says_why(results, draw, words):
    with pytest.raises(InputError, match=words):
        draw(results)


@pytest.mark.slow
def test_a_sweep_with_too_many_series_shows_every_point_as_a_mark(results):
    many = results("sweep").expand_dims(mode=["<b>a", "b"], level=np.arange(6.0))
    many = many.assign_attrs(swept='["mode", "level", "demand_scale"]')
    figure = report.sweep_outcome(many, "demand_scale")
    assert {unescape(trace.name): len(trace.y) for trace in figure.data} == {"mode <b>a": 12, "mode b": 12}
    assert "Each mark is one point" in note(figure)
    assert report.sweep_outcome(many, "mode").layout.xaxis.type == "category"
