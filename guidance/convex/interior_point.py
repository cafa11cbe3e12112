"""Mehrotra's predictor-corrector method, for many small cones that are coupled by few rows.

    minimize    sum_k  v[k]' Q[k] v[k] / 2 + c[k]' v[k]
    subject to  sum_k  A[k] v[k] = b                 with the duals y
                |tail of v[k]| <= head of v[k]       with the duals z[k]
                head of v[k] + t[k] = cap[k]         with t[k] >= 0, and the duals p[k]

Each block v[k] has four components, and Q[k] is diagonal with one value along the tail. With the
Nesterov-Todd scaling W[k], a Newton step eliminates every block through

    H[k] = W[k]^-2 + Q[k] + (p[k] / t[k]) e e',      e = (1, 0, 0, 0),

whose inverse has a closed form. That leaves sum_k A[k] H[k]^-1 A[k]' dy = r, as small as b. The
scaling and the step to the boundary follow Vandenberghe, "The CVXOPT linear and quadratic cone
program solvers". Blocks go `LANES` at a time, in a pack; with one lane this is scalar code.
"""

from dynamics.arrays import Array, Indices
from dynamics.compiled import inner, kernel
from guidance.convex.envelope import factorize, substitute
from guidance.convex.lanes import (
    LANES,
    Vector,
    cone,
    every,
    greater,
    greatest,
    head,
    lesser,
    load,
    root,
    store,
    tail_dot,
    total,
)

MAX_ITERATIONS = 60
_GAP, _RESIDUAL = 1e-7, 1e-7
_START, _TO_BOUNDARY = 0.3, 0.99
# An infeasible program shows itself by duals that grow without end.
_DIVERGED = 1e12


@inner
def _rotated(w: Vector, u: Vector) -> Vector:
    """Return W u / eta. With the tail of w negated, that is eta W^-1 u."""
    along = head(w) * head(u) + tail_dot(w, u)
    return cone(along, u + w * ((head(u) + along) / (1.0 + head(w))))


@inner
def _eliminated(w: Vector, diagonal: Vector, gain: Vector, share: Vector, r: Vector) -> Vector:
    """Return H^-1 r. Its large part lies along w, so that rounding cannot leave the cone."""
    across = tail_dot(w, r)
    along = head(w) * head(r) + across
    return diagonal * r + w * cone(gain * along, gain * (along - share * across))


@inner
def _nearness(u: Vector, du: Vector) -> Vector:
    """Return 1 / a, for the step a at which u + a du leaves its cone; not positive if never."""
    scale = 1.0 / root(head(u) * head(u) - tail_dot(u, u))
    unit = u * scale
    along = head(unit) * head(du) - tail_dot(unit, du)
    across = du - unit * ((along + head(du)) / (1.0 + head(unit)))
    return (root(tail_dot(across, across)) - along) * scale


@kernel
def minimize(
    packs: Indices,
    heights: Indices,
    cones: Array,
    numbers: Array,
    by_row: Array,
    iterations: Indices,
    tiles: Array,
    rows: Indices,
    starts: Indices,
    bound: Array,
    firsts: Indices,
    bases: Indices,
    schur: Array,
) -> None:
    """Solve each program whose `iterations` is 0, and write their count there, or -1 if it fails.

    Args:
        packs, heights: Each program's first pack and first row, and the ends.
        cones: (9, packs, 4, LANES): c and the diagonal of Q; then room for v, z and the work.
        numbers: (9, packs, LANES): the caps, and 1 where a cap holds; then room for p and the
            work. Where none holds, the head is left out of its row, and the cap must be 1.
        by_row: (3, rows): zeros, which become y; then room for the work.
        tiles, rows, starts: A. A tile (4, LANES) is one row's part in one pack, and those of zeros
            are left out. Each has its row; each pack has its first tile, and its rows ascend.
        bound: b.
        firsts, bases, schur: The envelope of A A', as `factorize` takes it, and room for that.
    """
    linear, quadratic, vs, zs, dvs, dzs, ws, diagonals, dual_errors = cones
    caps, is_capped, ps, ts, dps, dts, etas, gains, shares = numbers
    y, dy, errors = by_row
    for number in range(len(iterations)):
        if iterations[number]:
            continue
        first = packs[number]
        last = packs[number + 1]
        top = heights[number]
        bottom = heights[number + 1]
        iterations[number] = -1
        for k in range(first, last):
            # A dear block, such as a penalized slack, starts small. Every product is then alike.
            cap, price = greater(load(caps, k), 1e-6), greater(head(load(linear, k)), 1.0)
            size = lesser(_START / price, cap * 0.5)
            store(vs, k, cone(size, 0.0))
            store(zs, k, cone(_START / size, 0.0))
            store(ts, k, cap - size)
            store(ps, k, _START / (cap - size))

        for iteration in range(MAX_ITERATIONS):
            # The residuals, the scaling, and the Schur complement.
            gap = cost = dual_error = cap_error = every(0.0)
            for i in range(top, bottom):
                errors[i] = bound[i]
                for j in range(firsts[i], i + 1):
                    schur[bases[i] + j] = 0.0
            for k in range(first, last):
                v, z, t, p = load(vs, k), load(zs, k), load(ts, k), load(ps, k)
                q, capped = load(quadratic, k), load(is_capped, k)
                v_size = root(head(v) * head(v) - tail_dot(v, v))
                z_size = root(head(z) * head(z) - tail_dot(z, z))
                product = head(v) * head(z) + tail_dot(v, z)
                square = v_size / z_size
                w = v + cone(square, 0.0 - square) * z
                w *= 1.0 / root(2.0 * square * (v_size * z_size + product))
                on_head = square * (head(q) + capped * p / t)
                on_tail = square * tail_dot(q, cone(0.0, 1 / 3))
                spread = 2.0 * head(w) * head(w) - 1.0
                gain = square / (1.0 + spread * (on_head + on_tail) + on_head * on_tail)
                loose = 1.0 / (1.0 + on_tail)
                diagonal = cone(gain * (on_tail - 1.0), square * loose)
                gain = 2.0 * gain
                share = (on_head + on_tail) * loose
                slope = q * v + load(linear, k)
                error = slope - z + cone(capped * p, 0.0)
                for tile in range(starts[k], starts[k + 1]):
                    a = load(tiles, tile)
                    i = rows[tile]
                    error -= y[i] * a
                    errors[i] -= total(a * v)
                    moved = _eliminated(w, diagonal, gain, share, a)
                    for other in range(starts[k], tile + 1):
                        if rows[other] >= firsts[i]:
                            schur[bases[i] + rows[other]] += total(moved * load(tiles, other))
                store(ws, k, w)
                store(etas, k, root(square))
                store(diagonals, k, diagonal)
                store(gains, k, gain)
                store(shares, k, share)
                store(dual_errors, k, error)
                gap += product + t * p
                cost += head(slope) * head(v) + tail_dot(slope, v)
                dual_error = greater(head(error) * head(error) + tail_dot(error, error), dual_error)
                cap_error = greater((capped * head(v) + t - load(caps, k)) / (1.0 + t), cap_error)
            worst = max(greatest(root(dual_error)), greatest(cap_error))
            for i in range(top, bottom):
                worst = max(abs(errors[i]) / (1.0 + abs(bound[i])), worst)
            if not total(gap) < _DIVERGED:
                break
            if worst < _RESIDUAL and total(gap) < _GAP * max(abs(total(cost)), 1.0):
                iterations[number] = iteration
                break
            factorize(schur, firsts, bases, top, bottom)

            # The predictor aims at products of zero. The corrector aims at `target`, and allows for
            # the product of the predictor's steps.
            target = step = 0.0
            for corrects in range(2):
                for i in range(top, bottom):
                    dy[i] = errors[i]
                for k in range(first, last):
                    z, t, p, w = load(zs, k), load(ts, k), load(ps, k), load(ws, k)
                    capped = load(is_capped, k)
                    pull = 0.0 - z - load(dual_errors, k)
                    dp = 0.0 - p
                    if corrects:
                        mirrored = cone(1.0, -1.0) * w
                        a, b = _rotated(mirrored, load(dvs, k)), _rotated(w, load(dzs, k))
                        aim = cone(
                            target - head(a) * head(b) - tail_dot(a, b),
                            0.0 - a * head(b) - b * head(a),
                        )
                        # Divide by the scaled point W z, in the cone's Jordan algebra.
                        point = _rotated(w, z)
                        eta = load(etas, k)
                        lead = head(point) * head(aim) - tail_dot(point, aim)
                        lead /= head(point) * head(point) - tail_dot(point, point)
                        ratio = cone(lead, (aim - point * lead) * (1.0 / head(point)))
                        pull += _rotated(mirrored, ratio) * (1.0 / (eta * eta))
                        dp += (target - load(dts, k) * load(dps, k)) / t
                    dt = load(caps, k) - capped * head(load(vs, k)) - t
                    dp -= p * dt / t
                    pull -= cone(capped * dp, 0.0)
                    dv = _eliminated(w, load(diagonals, k), load(gains, k), load(shares, k), pull)
                    for tile in range(starts[k], starts[k + 1]):
                        dy[rows[tile]] -= total(load(tiles, tile) * dv)
                    store(dvs, k, dv)
                    store(dts, k, dt)
                    store(dps, k, dp)
                substitute(schur, firsts, bases, top, bottom, dy)
                nearness = every(0.0)
                for k in range(first, last):
                    t = load(ts, k)
                    p = load(ps, k)
                    capped = load(is_capped, k)
                    pull = cone(0.0, 0.0)
                    for tile in range(starts[k], starts[k + 1]):
                        pull += dy[rows[tile]] * load(tiles, tile)
                    dv = load(dvs, k) + _eliminated(
                        load(ws, k), load(diagonals, k), load(gains, k), load(shares, k), pull
                    )
                    rise = capped * head(dv)
                    dt, dp = load(dts, k) - rise, load(dps, k) + p * rise / t
                    dz = (
                        load(dual_errors, k)
                        + load(quadratic, k) * dv
                        - pull
                        + cone(capped * dp, 0.0)
                    )
                    store(dvs, k, dv)
                    store(dzs, k, dz)
                    store(dts, k, dt)
                    store(dps, k, dp)
                    in_cones = greater(_nearness(load(vs, k), dv), _nearness(load(zs, k), dz))
                    nearness = greater(greater(in_cones, 0.0 - lesser(dt / t, dp / p)), nearness)
                step = 1.0 / max(greatest(nearness) / _TO_BOUNDARY, 1.0)
                target = (
                    (1.0 - step)
                    * (1.0 - step)
                    * (1.0 - step)
                    * total(gap)
                    / (2 * (last - first) * LANES)
                )

            for k in range(first, last):
                store(vs, k, load(vs, k) + step * load(dvs, k))
                store(zs, k, load(zs, k) + step * load(dzs, k))
                store(ts, k, load(ts, k) + step * load(dts, k))
                store(ps, k, load(ps, k) + step * load(dps, k))
            for i in range(top, bottom):
                y[i] += step * dy[i]
