/* Mehrotra's predictor-corrector method with Nesterov-Todd scaling, as in the Python package's
 * guidance/convex/interior_point.py:
 *
 *   minimize    sum_k  v[k]' Q[k] v[k] / 2 + c[k]' v[k]
 *   subject to  sum_k  A[k] v[k] = b              with the duals y
 *               |tail of v[k]| <= head of v[k]    with the duals z[k]
 *               head of v[k] + t[k] = cap[k]      with t[k] >= 0, and the duals p[k]
 *
 * A block v[k] is a thruster's size and command in one step, or a single miss, breach or slack. A
 * Newton step eliminates every block in closed form, which leaves a system as small as b.
 */
#include "formation_scp.h"

#include <float.h>
#include <string.h>

#define WIDTH (FORMATION_SCP_PER_AXIS ? 2 : 4)
#define THRUSTERS (FORMATION_SCP_PER_AXIS ? 3 : 1)
#define ROWS (6 + FORMATION_SCP_HALF_SPACES)
#define BLOCKS (THRUSTERS * FORMATION_SCP_STEPS + 12 + 2 * FORMATION_SCP_HALF_SPACES)
#define EACH(c) for (int c = 0; c < WIDTH; c++)
#define TAIL(c) for (int c = 1; c < WIDTH; c++)

#define GAP 1e-7
#define RESIDUAL 1e-7
#define START 0.3
#define TO_BOUNDARY 0.99
#define DIVERGED 1e12 /* an infeasible program shows itself by duals that grow without end */
#define LOST 1e-15    /* a pivot that keeps only this share belongs to a dependent row */

typedef double vector[WIDTH];
typedef enum { BURN, MISS, SLACK } block_kind;

typedef struct {
  block_kind kind;
  int index, axis; /* a burn's step and first axis; a miss's component; a slack's row */
  int is_capped;
  double sign, price, cap;
  vector v, z, dv, dz, w, dual_error;
  double t, p, dt, dp, square, gain, share, diagonal[2];
} block;

static const formation_scp_data *given;
static block blocks[BLOCKS];
static int block_count, row_count, cap_count;
static double bound[ROWS], y[ROWS], dy[ROWS], errors[ROWS], schur[ROWS][ROWS];
static vector column[ROWS]; /* A[k] of the block in hand, from row `first` up to `last` */
static int first, last;

static double larger(double a, double b) { return b > a ? b : a; }

static double tail_dot(const vector a, const vector b) {
  double sum = 0;
  TAIL(c) sum += a[c] * b[c];
  return sum;
}

static double dot(const vector a, const vector b) { return a[0] * b[0] + tail_dot(a, b); }
static double hyperbolic(const vector a, const vector b) { return a[0] * b[0] - tail_dot(a, b); }

/* W u / eta for a sign of 1, and eta W^-1 u for -1. */
static void rotate(const vector w, double sign, const vector u, vector out) {
  const double along = w[0] * u[0] + sign * tail_dot(w, u);
  const double share = sign * (u[0] + along) / (1 + w[0]);
  TAIL(c) out[c] = u[c] + w[c] * share;
  out[0] = along;
}

/* H^-1 r, where H = W^-2 + Q + (p / t) e e'. */
static void eliminate(const block *b, const vector r, vector out) {
  const double across = tail_dot(b->w, r), along = b->w[0] * r[0] + across;
  const double on_tail = b->gain * (along - b->share * across);
  out[0] = b->diagonal[0] * r[0] + b->w[0] * b->gain * along;
  TAIL(c) out[c] = b->diagonal[1] * r[c] + b->w[c] * on_tail;
}

/* 1 / a, for the step a at which u + a du leaves its cone; not positive if never. */
static double nearness(const vector u, const vector du) {
  const double scale = 1 / sqrt(hyperbolic(u, u)), along = scale * hyperbolic(u, du);
  const double share = scale * (along + du[0]) / (1 + scale * u[0]);
  double square = 0;
  TAIL(c) square += (du[c] - u[c] * share) * (du[c] - u[c] * share);
  return (sqrt(square) - along) * scale;
}

/* Q is diagonal, with one value on the head and another along the tail. */
static double curvature(const block *b, int c) {
  if (b->kind != BURN) return 0;
  return given->unit_m_s * (c ? given->trust_weight : given->energy_weight[b->index]);
}

static void load_column(const block *b) {
  first = b->kind == SLACK ? b->index : 0;
  last = b->kind == SLACK ? first + 1 : b->kind == MISS ? 6 : row_count;
  for (int i = first; i < last; i++) {
    if (b->kind == BURN) {
      const formation_scp_half_space *half = i < 6 ? NULL : &given->half_space[i - 6];
      const double *gains = half ? half->normal[b->index] : given->arrival_gain[i][b->index];
      column[i][0] = half ? half->per_fuel : 0;
      TAIL(c) column[i][c] = gains[b->axis + c - 1];
    } else {
      column[i][0] = b->kind == MISS ? b->sign * given->miss_gain[i][b->index] : b->sign;
      TAIL(c) column[i][c] = 0;
    }
  }
}

static void add_block(block_kind kind, int index, int axis, double sign, double price, double cap) {
  block *b = memset(&blocks[block_count++], 0, sizeof *b);
  b->kind = kind, b->index = index, b->axis = axis, b->sign = sign, b->price = price;
  /* A dear block, such as a penalized breach, starts small. Every product is then alike. */
  b->v[0] = START / larger(price, 1);
  if (cap <= DBL_MAX) {
    const double room = larger(cap, 1e-6);
    if (b->v[0] > room / 2) b->v[0] = room / 2;
    b->is_capped = 1, b->cap = cap, b->t = room - b->v[0], b->p = START / b->t;
    cap_count++;
  }
  b->z[0] = START / b->v[0];
}

/* Returns whether the counts, limits and prices make sense. Other bad numbers fail to converge. */
static int set_up(const formation_scp_data *data) {
  const double unit = data->unit_m_s;
  if (data->steps < 1 || data->steps > FORMATION_SCP_STEPS || data->half_spaces < 0 ||
      data->half_spaces > FORMATION_SCP_HALF_SPACES || !(unit > 0 && unit <= DBL_MAX) ||
      !(data->miss_price > 0 && data->trust_weight >= 0))
    return 0;
  given = data, block_count = cap_count = 0, row_count = 6 + data->half_spaces;
  for (int k = 0; k < data->steps; k++) {
    const double cap = data->max_delta_v_m_s[k] / unit;
    if (!(cap >= 0 && data->fuel_price[k] >= 0 && data->energy_weight[k] >= 0)) return 0;
    for (int axis = 0; axis < THRUSTERS && cap > 0; axis++)
      add_block(BURN, k, axis, 1, data->fuel_price[k], cap);
  }
  for (int i = 0; i < 12 && data->miss_price <= DBL_MAX; i++)
    add_block(MISS, i % 6, 0, i < 6 ? 1 : -1, data->miss_price, HUGE_VAL);
  for (int i = 0; i < row_count; i++) {
    y[i] = 0;
    bound[i] = (i < 6 ? data->arrival_m_s[i] : data->half_space[i - 6].bound_m_s) / unit;
    if (i < 6) continue;
    const formation_scp_half_space *half = &data->half_space[i - 6];
    if (!(half->price > 0 && half->per_fuel >= 0)) return 0;
    add_block(SLACK, i, 0, 1, 0, HUGE_VAL);
    if (half->price <= DBL_MAX) add_block(SLACK, i, 0, -1, half->price, HUGE_VAL);
  }
  return 1;
}

static void scale(block *b) {
  const double v_size = sqrt(hyperbolic(b->v, b->v)), z_size = sqrt(hyperbolic(b->z, b->z));
  const double square = b->square = v_size / z_size;
  const double length = 1 / sqrt(2 * square * (v_size * z_size + dot(b->v, b->z)));
  EACH(c) b->w[c] = (b->v[c] + (c ? -square : square) * b->z[c]) * length;
  const double on_head = square * (curvature(b, 0) + (b->is_capped ? b->p / b->t : 0));
  const double on_tail = square * curvature(b, 1), spread = 2 * b->w[0] * b->w[0] - 1;
  const double gain = square / (1 + spread * (on_head + on_tail) + on_head * on_tail);
  const double loose = 1 / (1 + on_tail);
  b->diagonal[0] = gain * (on_tail - 1), b->diagonal[1] = square * loose;
  b->gain = 2 * gain, b->share = (on_head + on_tail) * loose;
}

/* Finds the residuals, the scaling and the Schur complement. Returns whether the residuals hold. */
static int examine(double *gap, double *cost) {
  int holds = 1;
  *gap = *cost = 0;
  for (int i = 0; i < row_count; i++) {
    errors[i] = bound[i];
    for (int j = 0; j <= i; j++) schur[i][j] = 0;
  }
  for (block *b = blocks; b < blocks + block_count; b++) {
    scale(b);
    EACH(c) {
      const double bend = curvature(b, c) * b->v[c];
      const double price =
          !c ? b->price : b->kind == BURN ? given->pull[b->index][b->axis + c - 1] : 0;
      b->dual_error[c] = price + bend - b->z[c] + (c ? 0 : b->p);
      *cost += (price + bend / 2) * b->v[c];
    }
    load_column(b);
    for (int i = first; i < last; i++) {
      vector moved;
      EACH(c) b->dual_error[c] -= y[i] * column[i][c];
      errors[i] -= dot(column[i], b->v);
      eliminate(b, column[i], moved);
      for (int j = first; j <= i; j++) schur[i][j] += dot(moved, column[j]);
    }
    *gap += dot(b->v, b->z) + b->t * b->p;
    holds &= dot(b->dual_error, b->dual_error) < RESIDUAL * RESIDUAL;
    holds &= !b->is_capped || b->v[0] + b->t - b->cap < RESIDUAL * (1 + b->t);
  }
  for (int i = 0; i < row_count; i++) holds &= fabs(errors[i]) < RESIDUAL * (1 + fabs(bound[i]));
  return holds;
}

/* Cholesky's method. The diagonal is kept inverted, and is zero for a dependent row. */
static void factorize(void) {
  for (int i = 0; i < row_count; i++)
    for (int j = 0; j <= i; j++) {
      double value = schur[i][j];
      for (int k = 0; k < j; k++) value -= schur[i][k] * schur[j][k];
      if (j < i)
        schur[i][j] = value * schur[j][j];
      else
        schur[i][i] = value > LOST * schur[i][i] ? 1 / sqrt(value) : 0;
    }
}

static void substitute(void) {
  for (int i = 0; i < row_count; i++) {
    for (int j = 0; j < i; j++) dy[i] -= schur[i][j] * dy[j];
    dy[i] *= schur[i][i];
  }
  for (int i = row_count - 1; i >= 0; i--) {
    dy[i] *= schur[i][i];
    for (int j = 0; j < i; j++) dy[j] -= schur[i][j] * dy[i];
  }
}

/* Adds to `pull` what aims at products of `target`, allowing for those of the predictor's steps. */
static void correct(const block *b, double target, vector pull) {
  vector one, other, point, aim;
  rotate(b->w, -1, b->dv, one);
  rotate(b->w, 1, b->dz, other);
  rotate(b->w, 1, b->z, point);
  aim[0] = target - dot(one, other);
  TAIL(c) aim[c] = -one[c] * other[0] - other[c] * one[0];
  /* Divide by the scaled point W z, in the cone's Jordan algebra. */
  const double inverse = 1 / point[0], weight = 1 / b->square;
  one[0] = hyperbolic(point, aim) / hyperbolic(point, point);
  TAIL(c) one[c] = (aim[c] - point[c] * one[0]) * inverse;
  rotate(b->w, -1, one, other);
  EACH(c) pull[c] += other[c] * weight;
}

/* Finds the predictor's or the corrector's direction, and returns how far to go along it. */
static double find_direction(int corrects, double target) {
  vector pull, more;
  double nearest = TO_BOUNDARY;
  memcpy(dy, errors, sizeof dy);
  for (block *b = blocks; b < blocks + block_count; b++) {
    EACH(c) pull[c] = -b->z[c] - b->dual_error[c];
    if (corrects) correct(b, target, pull);
    if (b->is_capped) {
      const double aim = corrects ? target - b->dt * b->dp : 0;
      b->dt = b->cap - b->v[0] - b->t;
      b->dp = (aim - b->p * b->dt) / b->t - b->p;
      pull[0] -= b->dp;
    }
    eliminate(b, pull, b->dv);
    load_column(b);
    for (int i = first; i < last; i++) dy[i] -= dot(column[i], b->dv);
  }
  substitute();
  for (block *b = blocks; b < blocks + block_count; b++) {
    EACH(c) pull[c] = 0;
    load_column(b);
    for (int i = first; i < last; i++) EACH(c) pull[c] += dy[i] * column[i][c];
    eliminate(b, pull, more);
    EACH(c) b->dv[c] += more[c];
    EACH(c) b->dz[c] = b->dual_error[c] + curvature(b, c) * b->dv[c] - pull[c];
    if (b->is_capped) {
      b->dt -= b->dv[0];
      b->dp += b->p * b->dv[0] / b->t;
      b->dz[0] += b->dp;
      nearest = larger(larger(nearest, -b->dt / b->t), -b->dp / b->p);
    }
    nearest = larger(larger(nearest, nearness(b->v, b->dv)), nearness(b->z, b->dz));
  }
  return TO_BOUNDARY / nearest;
}

static void report(double cost, formation_scp_solution *solution) {
  solution->cost_m_s = cost * given->unit_m_s;
  for (int i = 0; i < row_count; i++) solution->duals[i] = y[i];
  for (const block *b = blocks; b < blocks + block_count && b->kind == BURN; b++) {
    /* The bound is met to the solver's tolerance, and here exactly. */
    const double size = sqrt(tail_dot(b->v, b->v));
    const double factor = given->unit_m_s * (b->is_capped && size > b->cap ? b->cap / size : 1);
    TAIL(c) solution->delta_v_m_s[b->index][b->axis + c - 1] = factor * b->v[c];
  }
}

formation_scp_status formation_scp_solve(const formation_scp_data *data,
                                         formation_scp_solution *solution) {
  memset(solution, 0, sizeof *solution);
  if (!set_up(data)) return FORMATION_SCP_UNSOLVED;
  for (;; solution->iterations++) {
    double gap, cost;
    if (examine(&gap, &cost) && gap < GAP * larger(fabs(cost), 1)) {
      report(cost, solution);
      return FORMATION_SCP_SOLVED;
    }
    if (!(gap < DIVERGED) || solution->iterations == FORMATION_SCP_MAX_ITERATIONS)
      return FORMATION_SCP_UNSOLVED;
    factorize();
    const double left = 1 - find_direction(0, 0);
    const double step = find_direction(1, left * left * left * gap / (block_count + cap_count));
    for (block *b = blocks; b < blocks + block_count; b++) {
      EACH(c) b->v[c] += step * b->dv[c], b->z[c] += step * b->dz[c];
      b->t += step * b->dt, b->p += step * b->dp;
    }
    for (int i = 0; i < row_count; i++) y[i] += step * dy[i];
  }
}
