"""Every line limit as a row, by voltage angles. A solve adds only those it needs; an export needs all."""

from dataclasses import dataclass
from math import inf

import numpy as np
import xarray as xr

from pbux.blocks.norms import dual_norm
from pbux.errors import InputError
from pbux.modelling.algebra import Expression, group_sum
from pbux.modelling.balls import Ball
from pbux.modelling.formulation import Formulation
from pbux.modelling.lazy_lines import LIMITS
from pbux.system.network import Network

MOST_OUTAGE_ROWS = 10_000_000


@dataclass(frozen=True)
class Response:
    """How the injections move with each of some uncertain quantities, which lie along `dim` in a ball."""

    injection: Expression
    dim: str
    radius: xr.DataArray
    ball: Ball


def line_limits(
    form: Formulation,
    network: Network,
    injection: Expression,
    responses: tuple[Response, ...],
    security: bool,
) -> None:
    system = form.system
    flow = _flows(form, network, "flow", injection) + system.limit.copy(data=network.shifter_flow)
    moves = [_flows(form, network, f"flow_by_{each.dim}", each.injection) for each in responses]
    _limit(form, "line_limit", flow, list(zip(moves, responses, strict=True)), system.limit)
    if not security or network.bridges.all():
        return
    count = system.sizes["line"] ** 2 * system.sizes["hour"] * system.sizes.get("scenario", 1)
    if count > MOST_OUTAGE_ROWS:
        raise InputError(f"security takes some {count:,} rows, beyond the limit of {MOST_OUTAGE_ROWS:,}")
    lost, shares = (np.concatenate(each, axis=-1) for each in zip(*network.outage_factors(), strict=True))
    share = xr.DataArray(shares, {"line": system.line.values, "lost_line": system.line.values[lost]})

    def after_loss(before: Expression) -> Expression:
        return before + share * before.isel(line=lost).rename(line="lost_line")

    limit = system.emergency_limit.fillna(system.limit).where(share.line != share.lost_line, inf)
    moved = list(zip(map(after_loss, moves), responses, strict=True))
    _limit(form, "emergency_limit", after_loss(flow), moved, limit)


def _flows(form: Formulation, network: Network, name: str, injection: Expression) -> Expression:
    """The DC power flow. The balance of an island stands for the row of its first node."""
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


def _limit(
    form: Formulation,
    name: str,
    flow: Expression,
    moves: list[tuple[Expression, Response]],
    limit: xr.DataArray,
) -> None:
    limited = limit < inf
    for side, signed in (("forward", flow), ("backward", -flow)):
        for move, response in moves:
            size = f"{name}_{side}_{response.dim}"
            signed = signed + response.radius * dual_norm(
                form, size, move, response.dim, response.ball, limited
            )
        form.constrain(f"{name}_{side}", signed <= limit.where(limited, 0), limited, meaning=LIMITS[name])
