import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pbux
from pbux import InputError, InputWarning
from pbux.cli import run
from pbux.demand.fitting import fit_file
from pbux.models import WillingnessToPay

# Most samples stray outside 0 to 1, or are steeper than the linear curve may be. Both have their own test.
pytestmark = pytest.mark.filterwarnings("ignore:.*(outside 0 to 1|tau is held)")

PRICES = np.linspace(18, 77, 200)
TABLE_2 = {
    "linear": (lambda price: 1 - 0.0117 * price, 0.0117, None, 0.941),
    "exponential": (lambda price: np.exp(-0.0197 * price), 0.0197, None, 0.894),
    "logit": (lambda price: expit(4.83 - 0.0967 * price), 0.0967, 4.83, 0.986),
}


def sample(curve, seed):
    """Section 7.1.2. The paper does not give its noise, so take the one that its R^2 implies."""
    shape, _, _, r2 = TABLE_2[curve]
    exact = shape(PRICES)
    return exact + np.random.default_rng(seed).normal(0, exact.std() * np.sqrt(1 / r2 - 1), len(exact))


def offers(count, seed):
    rng = np.random.default_rng(seed)
    price = rng.uniform(18, 77, count)
    return price, rng.random(count) < expit(4.83 - 0.0967 * price)


@pytest.mark.parametrize("curve", TABLE_2)
@pytest.mark.parametrize("seed", range(3))
def test_table_2_is_recovered_and_the_true_curve_is_best(curve, seed):
    _, tau, nu, r2 = TABLE_2[curve]
    found = pbux.fit(PRICES, sample(curve, seed))
    assert found.curve == curve
    assert {other.curve for other in found.others} == set(TABLE_2) - {curve}
    assert found.tau == pytest.approx(tau, rel=0.05)
    assert found.nu == (nu and pytest.approx(nu, rel=0.05))
    assert (found.r2_training, found.r2_held_out) == pytest.approx((r2, r2), abs=0.06)


@pytest.mark.parametrize("curve", TABLE_2)
@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_exact_data_gives_exact_parameters_in_any_currency(curve, scale):
    shape, tau, nu, _ = TABLE_2[curve]
    found = pbux.fit(PRICES * scale, shape(PRICES))
    assert found.fitted == pytest.approx({"curve": curve, "tau": tau / scale, "nu": nu})


@pytest.mark.slow
def test_standard_errors_match_the_scatter_of_fits_to_single_offers():
    fits = pd.DataFrame([vars(pbux.fit(*offers(600, seed), curve="logit")) for seed in range(60)])
    assert fits.tau.mean() == pytest.approx(0.0967, rel=0.05)
    assert fits.tau_error.mean() == pytest.approx(fits.tau.std(), rel=0.25)
    assert fits.nu_error.mean() == pytest.approx(fits.nu.std(), rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("curve", ["linear", "exponential"])
def test_standard_error_of_tau_matches_the_scatter_of_fits_to_rates(curve):
    fits = pd.DataFrame([vars(pbux.fit(PRICES, sample(curve, seed), curve)) for seed in range(60)])
    assert fits.tau_error.mean() == pytest.approx(fits.tau.std(), rel=0.25)


@pytest.mark.parametrize("seed", range(5))
def test_no_point_of_a_fine_grid_beats_the_logit_when_prices_spike(seed):
    price, accepted = offers(150, seed)
    found = pbux.fit(np.r_[price, 548, 900], np.r_[accepted, 0, 1], "logit")
    price, accepted = found.points[~found.points.held_out][["price", "accepted"]].to_numpy().T
    tau, middle = np.geomspace(1e-3, 5, 80)[:, None, None], np.linspace(0, 100, 101)[:, None]
    grid = ((expit(tau * (middle - price)) - accepted) ** 2).sum(-1)
    assert ((found.acceptance(price) - accepted) ** 2).sum() <= grid.min()


def test_the_split_follows_the_seed_and_not_the_order_of_rows():
    accepted = sample("logit", 0)
    found = pbux.fit(PRICES, accepted, "logit")
    assert pbux.fit(PRICES[::-1], accepted[::-1], "logit").tau == pytest.approx(found.tau)
    assert pbux.fit(PRICES, accepted, "logit", seed=1).tau != pytest.approx(found.tau)
    held = found.points[found.points.held_out]
    missed = held.accepted - expit(found.nu - found.tau * held.price)
    assert len(held) == 40
    assert found.r2_held_out == pytest.approx(1 - (missed**2).mean() / held.accepted.var(ddof=0))


def test_held_out_points_do_not_move_the_fit():
    accepted = sample("exponential", 0)
    found = pbux.fit(PRICES, accepted, "exponential")
    assert pbux.fit(PRICES, accepted + 0.2 * found.points.held_out, "exponential").tau == found.tau


def test_a_fit_goes_into_the_model():
    found = pbux.fit(PRICES, sample("logit", 0))
    assert WillingnessToPay(curve=found) == WillingnessToPay(curve="logit", tau=found.tau, nu=found.nu)


@pytest.mark.parametrize(
    ("price", "accepted", "words"),
    [
        ([20, 30, 40], [0.9, 0.5, 0.1], "too few points"),
        ([], [], "too few points"),
        ([30] * 20, [0, 1] * 10, "only one price, 30"),
        (PRICES, PRICES / 100, "rises with price"),
        (PRICES, np.ones(200), "1 at every price"),
        (PRICES, np.zeros(199), "200 prices, but 199"),
        (PRICES, 100 - PRICES, "position 0, accepted: 82.0 .* percentage"),
        ([20, None, 40], [1, 1, 0], "position 1, price: the value is missing"),
        ([20, np.inf], [1, 0], "not a finite number"),
        ([20, 30], ["yes", "maybe"], "position 1, accepted: 'maybe'"),
        ([[20, 30]], [[1, 0]], "flat list"),
        ([[20, 30], 40], [1, 0], "position 0, price"),
        (pd.Series([20, 30]), pd.Series([1, 0], index=[1, 0]), "different indexes"),
    ],
)
def test_data_that_shows_no_curve_gets_a_message(price, accepted, words):
    with pytest.raises(InputError, match=words):
        pbux.fit(price, accepted)


@pytest.mark.parametrize("option", [{"curve": "probit"}, {"seed": -1}, {"seed": 0.5}])
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=f"{next(iter(option))} must be"):
        pbux.fit(PRICES, sample("logit", 0), **option)


def test_a_sheer_drop_gives_no_logit():
    with pytest.raises(InputError, match="no best tau"):
        pbux.fit(PRICES, PRICES < 50, "logit")
    with pytest.warns(InputWarning, match="logit curve has no best tau"):
        found = pbux.fit(PRICES, PRICES < 50)
    assert {each.curve for each in (found, *found.others)} == {"linear", "exponential"}


def test_the_linear_curve_keeps_to_its_limit_and_says_so():
    with pytest.warns(InputWarning, match="tau is held"):
        found = pbux.fit(PRICES, np.maximum(1 - 0.02 * PRICES, 0), "linear")
    assert found.tau == 1 / PRICES[~found.points.held_out].max()
    assert np.isnan(found.tau_error)


@pytest.mark.parametrize(
    ("price", "accepted", "words"),
    [
        (PRICES, 1.2 - PRICES / 100, "outside 0 to 1"),
        (PRICES - 20, 1 - PRICES / 100, "prices are negative"),
        (PRICES, np.random.default_rng(3).random(200) < 0.6 - PRICES / 500, "chance"),
    ],
)
def test_doubtful_data_is_fitted_with_a_warning(price, accepted, words):
    with pytest.warns(InputWarning, match=words):
        assert pbux.fit(price, accepted, "exponential").tau > 0


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("price,acceptance", lambda p, q: f"{p},{q:.4f}"),
        ("Price (EUR/MWh);Accepted (%)", lambda p, q: f"{p};{100 * q:.2f}".replace(".", ",")),
        ("Acceptance rate,price [$/kWh]", lambda p, q: f"{100 * q:.2f}%,{p / 1000}"),
    ],
)
def test_rates_are_read_as_people_write_them(tmp_path, header, row):
    (path := tmp_path / "rates.csv").write_text(
        "\n".join([header, *(row(price, 1 - 0.0117 * price) for price in range(20, 70, 5))])
    )
    assert fit_file(path).fitted == pytest.approx({"curve": "linear", "tau": 0.0117, "nu": None})


@pytest.mark.parametrize("words", [("0", "1"), ("No", "Yes"), ("FALSE", "TRUE"), ("declined", "accepted")])
def test_single_offers_are_read_from_words(tmp_path, words):
    price, accepted = offers(200, 0)
    table = pd.DataFrame({"buyer": "x", "price": price, "accepted": np.take(words, accepted)})
    table.to_csv(tmp_path / "offers.csv", index=False)
    with pytest.warns(InputWarning, match="not used: buyer"):
        found = fit_file(tmp_path / "offers.csv", "logit")
    assert found.tau == pytest.approx(pbux.fit(price, accepted, "logit").tau)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("price,sold\n20,1\n", "one column accepted .* has price, sold"),
        ("price,accepted,acceptance\n20,1,1\n", "one column accepted"),
        ("price,accepted\n20,1\n30,\n", "row 3, accepted: the value is missing"),
        ("price,accepted\n20,1\ndear,0\n", "row 3, price: 'dear'"),
    ],
)
def test_a_bad_file_is_named_with_its_row(tmp_path, text, words):
    (path := tmp_path / "offers.csv").write_text(text)
    with pytest.raises(InputError, match=f"offers.csv.*{words}"):
        fit_file(path)


def test_the_command_compares_the_curves(tmp_path, capsys):
    accepted = sample("logit", 0)
    pd.DataFrame({"price": PRICES, "accepted": accepted}).to_csv(path := tmp_path / "rates.csv", index=False)
    found = pbux.fit(PRICES, accepted, seed=2)
    assert run(["fit", str(path), "--seed", "2", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [other["curve"] for other in printed.pop("others")] == ["linear", "exponential"]
    assert printed == pytest.approx({name: getattr(found, name) for name in printed})
    assert run(["fit", str(path), "--seed", "2"]) == 0
    text = capsys.readouterr().out
    assert "logit fits best" in text
    assert f"--curve logit --tau {found.tau:.6g} --nu {found.nu:.6g}" in text


def test_the_command_gives_a_message_and_no_parameter_for_too_few_points(tmp_path, capsys):
    (path := tmp_path / "rates.csv").write_text("price,accepted\n20,1\n30,0\n")
    assert run(["fit", str(path)]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert "too few points" in err
