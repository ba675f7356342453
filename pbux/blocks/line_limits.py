"""Overloads, and every limit on a flow as a row. A solve adds only the rows it needs; an export needs all."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
import xarray as xr

from pbux.blocks.norms import dual_norm
from pbux.errors import InputError
from pbux.modelling.algebra import Expression, group_sum, total
from pbux.modelling.balls import Ball
from pbux.modelling.formulation import Formulation
from pbux.modelling.lazy_lines import LIMITS
from pbux.system.dataset import or_default
from pbux.system.network import Network

MOST_OUTAGE_ROWS = 10_000_000


@dataclass(frozen=True)
class Response:
    """How the injections move with each of some uncertain quantities, which lie along `dim` in a ball."""

    injection: Expression
    dim: str
    radius: xr.DataArray
    ball: Ball


def overloads(form: Formulation, is_secure: bool) -> dict[str, Expression]:
    r"""By how much each line and each interface may pass its limits, if any may.

    One overload of a line is paid for in a step, and serves the intact network and every loss.

    Equations
    ---------
    cost overload_cost
        The penalty for flow beyond a limit.
        h \, C^{over} f^{over}_t
    """
    system = form.system
    is_limited = (system.limit < inf) | (is_secure & (system.emergency_limit < inf))
    prices = {"line": or_default(system, "overload_price").where(is_limited)}
    prices |= {"interface": system.interface_overload_price} if "interface_max" in system else {}
    if "overload_price" not in system and all(price.isnull().all() for price in prices.values()):
        return {}
    amounts: dict[str, Expression] = {}
    for (dim, price), name in zip(prices.items(), ("overload", "interface_overload"), strict=False):
        amounts[dim] = 1 * form.variable(name, dim, "hour", where=price.notnull()).fillna(0)
        form.cost("overload_cost", price.fillna(0) * form.step * amounts[dim])
        form.report(name, amounts[dim], "MW", f"Flow beyond the limits of the {dim}")
    return amounts


def line_limits(
    form: Formulation,
    network: Network,
    injection: Expression,
    responses: tuple[Response, ...],
    losses: np.ndarray,
    overload: dict[str, Expression],
) -> None:
    r"""
    Equations
    ---------
    line_limit* : Liu (7)
        |f_{l,t}| \le \overline{F}_l + f^{over}_{l,t}
    emergency_limit*
        |f_{l,t} + O_{l,k} \, f_{k,t}| \le F^{loss}_l + f^{over}_{l,t}
    interface_max
        \sum_l G_l \, f_{l,t} \le \overline{G} + f^{over}_t
    interface_min
        \sum_l G_l \, f_{l,t} \ge \underline{G} - f^{over}_t
    """
    system = form.system
    flow = _flows(form, network, "flow", injection) + system.reactance.copy(data=network.shifter_flow)
    moves = [_flows(form, network, f"flow_by_{each.dim}", each.injection) for each in responses]

    def limit(
        name: str, of: Callable[[Expression], Expression], most: xr.DataArray, dim: str, sign: int
    ) -> None:
        limited, signed = most < inf, total(sign * of(flow), -overload.get(dim, 0))
        for move, each in zip(moves, responses, strict=True):
            size = dual_norm(form, f"{name}_{each.dim}", of(move), each.dim, each.ball, limited)
            signed = signed + each.radius * size
        meaning = LIMITS[name.removesuffix("_forward").removesuffix("_backward")]
        form.constrain(name, signed <= most.where(limited, 0), limited, meaning=meaning)

    def through(flows: Expression) -> Expression:
        return (flows * system.interface_weight).sum("line")

    limit("line_limit_forward", lambda flows: flows, system.limit, "line", 1)
    limit("line_limit_backward", lambda flows: flows, system.limit, "line", -1)
    if "interface_max" in system:
        limit("interface_max", through, system.interface_max, "interface", 1)
        limit("interface_min", through, -system.interface_min, "interface", -1)
    if not (losses & ~network.bridges).any():
        return
    count = system.sizes["line"] * losses.sum() * system.sizes["hour"] * system.sizes.get("scenario", 1)
    if count > MOST_OUTAGE_ROWS:
        raise InputError(f"security takes some {count:,} rows, beyond the limit of {MOST_OUTAGE_ROWS:,}")
    lost, shares = (np.concatenate(each, axis=-1) for each in zip(*network.lodf(losses), strict=True))
    share = xr.DataArray(shares, {"line": system.line.values, "lost_line": system.line.values[lost]})

    def after_loss(before: Expression) -> Expression:
        return before + share * before.isel(line=lost).rename(line="lost_line")

    emergency = system.emergency_limit.fillna(system.limit).where(share.line != share.lost_line, inf)
    limit("emergency_limit_forward", after_loss, emergency, "line", 1)
    limit("emergency_limit_backward", after_loss, emergency, "line", -1)


def _flows(form: Formulation, network: Network, name: str, injection: Expression) -> Expression:
    r"""The DC power flow. The balance of an island stands for the row of its first node.

    Equations
    ---------
    flow_law
        f_{l,t} = 100 \, (\theta_{\text{from},t} - \theta_{\text{to},t} - \phi_l) / X^{line}_l
    flow_balance
        \sum_{\text{leaving}} f_{l,t} - \sum_{\text{arriving}} f_{l,t} = p^{net}_{n,t}
    """
    system = form.system
    axes = [injection.coords[dim] for dim in injection.coord_dims if dim not in ("scenario", "node")]
    free = ~system.node.isin(system.node.values[network.references])
    angle = form.variable(
        f"{name}_angle", "node", *axes, lower=xr.where(free, -inf, 0), upper=xr.where(free, inf, 0)
    )
    flow = form.variable(name, "line", *axes, lower=-inf, meaning="Flow, apart from phase shifts (MW)")
    start, end = (
        (1 * angle).isel(node=nodes).rename(node="line").assign_coords(line=system.line.values)
        for nodes in (network.start, network.end)
    )
    form.constrain(f"{name}_law", flow * system.reactance == start - end, meaning="Flow follows the angles")
    leaving, arriving = (
        group_sum(flow, "line", nodes, system.node) for nodes in (network.start, network.end)
    )
    form.constrain(
        f"{name}_balance", leaving - arriving == injection, free, meaning="What is injected flows away"
    )
    return 1 * flow
