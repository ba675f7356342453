"""Convex piecewise-quadratic costs of a unit's output. Plain Python, in the forms that numba compiles."""

# Its width, its slope where it starts, and the slope's rise per MW.
Piece = tuple[float, float, float]
# The lowest and highest output, the cost at the lowest, and the pieces from there on.
Cost = tuple[float, float, float, list[Piece]]

_SLIVER = 1e-10  # MW; a narrower piece is rounding


def parabola(low: float, high: float, linear: float, square: float) -> Cost:
    return low, high, (linear + square * low) * low, [(high - low, linear + 2 * square * low, 2 * square)]


def value_at(cost: Cost, output: float) -> float:
    start, _, value, pieces = cost
    for width, slope, bend in pieces:
        if start >= output:
            break
        used = min(width, output - start)
        value += used * (slope + bend * used / 2)
        start += width
    return value


def least(cost: Cost, cap: float) -> tuple[float, float]:
    """The lowest output up to `cap` at which the cost is least, and that cost. It need not be convex."""
    start, _, at_low, pieces = cost
    best_output, best, change = start, 0.0, 0.0
    for width, slope, bend in pieces:
        if start >= cap:
            break
        room = min(width, cap - start)
        used = min(-slope / bend, room) if slope < 0 and bend > 0 else room
        there = change + used * (slope + bend * used / 2)
        if there < best:
            best_output, best = start + used, there
        change += width * (slope + bend * width / 2)
        start += width
    return best_output, at_low + best


def within_reach(cost: Cost, up: float, down: float) -> Cost:
    """For each output, the least cost among those from which it is reached by going `up` or `down`."""
    low, high, at_low, pieces = cost
    moved, is_falling = pieces[:0], True
    for width, slope, bend in pieces:
        if is_falling and slope + bend * width >= 0:
            used = -slope / bend if slope < 0 else 0.0
            moved.append((used, slope, bend))
            moved.append((up + down, 0.0, 0.0))
            moved.append((width - used, slope + bend * used, bend))
            is_falling = False
        else:
            moved.append((width, slope, bend))
    if is_falling:
        moved.append((up + down, 0.0, 0.0))
    return low - down, high + up, at_low, moved


def plus(one: Cost, other: Cost, times: float) -> Cost:
    """`one + times * other`, at the outputs that both allow."""
    low, high = max(one[0], other[0]), min(one[1], other[1])
    pieces, output = one[3][:0], low
    i, j, one_start, other_start = 0, 0, one[0], other[0]
    while i < len(one[3]) and j < len(other[3]):
        (one_width, one_slope, one_bend), (other_width, other_slope, other_bend) = one[3][i], other[3][j]
        one_end, other_end = one_start + one_width, other_start + other_width
        end = min(one_end, other_end, high)
        if end > output + _SLIVER:
            slope = one_slope + one_bend * (output - one_start)
            slope += times * (other_slope + other_bend * (output - other_start))
            pieces.append((end - output, slope, one_bend + times * other_bend))
            output = end
        if end == high:
            break
        if end == one_end:
            i, one_start = i + 1, one_end
        else:
            j, other_start = j + 1, other_end
    return low, high, value_at(one, low) + times * value_at(other, low), pieces
