from dataclasses import dataclass

from pbux.authoring import Seller, parameter


def coal_limit(model, system):
    """Coal gives at most 110 MW."""
    return model["power"].sel(unit="coal") <= 110


@dataclass(frozen=True, kw_only=True)
class Flat(Seller):
    """Sell any amount up to a limit at one price."""

    name = "flat"
    most: float = parameter("Most that is sold", "MW", 150.0, low=0)

    def formulate(self, form):
        sold = form.variable("sold", "hour", upper=self.most)
        form.revenue("sales", 40 * form.step * sold)
        self.deliver(form, sold)
