/* The tracking QP of Santarella, "Design of an MPC-based controller for formation flight in VLEO
 * missions", equations 3.12 and 3.13, with the states eliminated. Written by formguide export-c.
 *
 * The decision is each step's force increment on each axis, over the increment scale.
 */
#include "formation_mpc.h"

#include <math.h>

#include "osqp.h"
#include "qp_workspace.h"

#define HORIZON FORMATION_MPC_HORIZON
#define WIDTH FORMATION_MPC_AXIS_COUNT
#define SIZE (HORIZON * WIDTH)
#define TRIANGLE (SIZE * (SIZE + 1) / 2)
#define ROWS (FORMATION_MPC_HAS_STEP_LIMIT ? 2 * SIZE : SIZE)
#define SCALE FORMATION_MPC_INCREMENT_SCALE_N
/* A hair inside each bound, so that it holds however a reader rounds. */
#define INSIDE (1 - 1e-12)

static const int axes[WIDTH] = FORMATION_MPC_AXES;
static const double stage_weights[9] = FORMATION_MPC_STAGE_WEIGHTS;

/* One predicted state as a map of the decision, with a last column for the rest. */
static double state[9][SIZE + 1];
static OSQPFloat hessian[TRIANGLE], gradient[SIZE], lower[ROWS], upper[ROWS];

static double clip(double value, double low, double high) {
  return value < low ? low : value > high ? high : value;
}

/* A ceiling that is negative or not a number allows no thrust. */
static double ceiling_n(const formation_mpc_data *data, int k, int axis) {
  const double given = data->ceiling_n[k][axis];
  return given > 0 ? clip(given, 0, FORMATION_MPC_MAX_THRUST_N) : 0;
}

static void start_prediction(const formation_mpc_data *data) {
  for (int row = 0; row < 9; row++) {
    for (int column = 0; column < SIZE; column++) state[row][column] = 0;
    state[row][SIZE] = row < 6 ? data->error_m[row] : data->previous_thrust_n[row - 6];
  }
}

static void predict(const formation_mpc_data *data, int k) {
  for (int j = 0; j < WIDTH; j++) state[6 + axes[j]][k * WIDTH + j] = SCALE;
  for (int column = 0; column <= SIZE; column++) {
    double next[6];
    for (int row = 0; row < 6; row++) {
      next[row] = column == SIZE ? data->drift_m[k][row] : 0;
      for (int j = 0; j < 6; j++) next[row] += data->transition[k][row][j] * state[j][column];
      for (int j = 0; j < 3; j++) next[row] += data->input_m_n[k][row][j] * state[6 + j][column];
    }
    for (int row = 0; row < 6; row++) state[row][column] = next[row];
  }
}

/* Adds the cost of the present state. The Hessian is its upper triangle, by columns. */
static void add_cost(const formation_mpc_data *data, int is_last) {
  for (int column = 0; column <= SIZE; column++) {
    OSQPFloat *sums = column < SIZE ? hessian + column * (column + 1) / 2 : gradient;
    double z[9], weighted[9];
    for (int row = 0; row < 9; row++) {
      z[row] = state[row][column];
      if (column == SIZE && row >= 6) z[row] -= data->steady_thrust_n[row - 6];
    }
    for (int row = 0; row < 9; row++) {
      weighted[row] = stage_weights[row] * z[row];
      if (!is_last) continue;
      weighted[row] = column == SIZE ? data->terminal_slopes[row] : 0;
      for (int j = 0; j < 9; j++) weighted[row] += data->terminal_weights[row][j] * z[j];
    }
    for (int other = 0; other <= column && other < SIZE; other++)
      for (int row = 0; row < 9; row++) sums[other] += state[row][other] * weighted[row];
  }
}

/* Returns whether the cost is finite. */
static int build_cost(const formation_mpc_data *data) {
  double total = 0;
  for (int column = 0, place = 0; column < SIZE; column++) {
    gradient[column] = 0;
    for (int row = 0; row <= column; row++) hessian[place++] = row == column;
  }
  start_prediction(data);
  for (int k = 0; k < HORIZON; k++) {
    predict(data, k);
    add_cost(data, k == HORIZON - 1);
  }
  for (int place = 0; place < TRIANGLE; place++) total += hessian[place];
  for (int column = 0; column < SIZE; column++) total += gradient[column];
  return isfinite(total);
}

/* Returns whether one increment can bring the previous force within the first ceiling. */
static int build_bounds(const formation_mpc_data *data) {
  for (int row = 0; row < SIZE; row++) {
    const int axis = axes[row % WIDTH];
    const double most = ceiling_n(data, row / WIDTH, axis), before = data->previous_thrust_n[axis];
    if (row < WIDTH && fabs(before) - FORMATION_MPC_MAX_STEP_N > most) return 0;
    lower[row] = clip((-most - before) / SCALE, -OSQP_INFTY, OSQP_INFTY);
    upper[row] = clip((most - before) / SCALE, -OSQP_INFTY, OSQP_INFTY);
  }
  for (int row = SIZE; row < ROWS; row++) {
    upper[row] = FORMATION_MPC_MAX_STEP_N / SCALE;
    lower[row] = -upper[row];
  }
  return 1;
}

static int solve(const formation_mpc_data *data) {
  if (!build_cost(data) || !build_bounds(data)) return 0;
  if (osqp_update_data_vec(&qp_solver, gradient, lower, upper) == 0 &&
      osqp_update_data_mat(&qp_solver, hessian, OSQP_NULL, TRIANGLE, OSQP_NULL, OSQP_NULL, 0) == 0 &&
      osqp_solve(&qp_solver) == 0) {
    const OSQPInt status = qp_solver.info->status_val;
    int is_solved = status == OSQP_SOLVED || status == OSQP_SOLVED_INACCURATE;
    for (int j = 0; j < WIDTH; j++) is_solved = is_solved && isfinite(qp_solver.solution->x[j]);
    if (is_solved) return 1;
  }
  formation_mpc_reset();
  return 0;
}

static double dot(const double a[3], const double b[3]) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

/* A single thruster's limit: moves the force towards `inner` until it is within the sphere. */
static void keep_in_sphere(double force[3], const double inner[3]) {
  const double radius = FORMATION_MPC_MAX_THRUST_N * INSIDE;
  if (!FORMATION_MPC_SINGLE_THRUSTER || dot(force, force) <= radius * radius) return;
  const double way[3] = {force[0] - inner[0], force[1] - inner[1], force[2] - inner[2]};
  const double length = dot(way, way), along = dot(inner, way);
  const double room = clip(radius * radius - dot(inner, inner), 0, HUGE_VAL);
  const double share = length > 0 ? (sqrt(along * along + length * room) - along) / length : 0;
  for (int axis = 0; axis < 3; axis++) force[axis] = inner[axis] + clip(share, 0, 1) * way[axis];
}

formation_mpc_status formation_mpc_step(const formation_mpc_data *data, double thrust_n[3]) {
  const double stride = FORMATION_MPC_MAX_STEP_N * INSIDE, none[3] = {0, 0, 0};
  const int is_solved = solve(data);
  double safe[3] = {0, 0, 0}, best[3] = {0, 0, 0};
  for (int j = 0; j < WIDTH; j++) {
    const int axis = axes[j];
    const double most = ceiling_n(data, 0, axis) * INSIDE, before = data->previous_thrust_n[axis];
    if (isfinite(before)) safe[axis] = clip(before - clip(before, -stride, stride), -most, most);
    if (is_solved)
      best[axis] = clip(before + clip(SCALE * qp_solver.solution->x[j], -stride, stride), -most, most);
  }
  keep_in_sphere(safe, none);
  keep_in_sphere(best, safe);
  for (int axis = 0; axis < 3; axis++) thrust_n[axis] = is_solved ? best[axis] : safe[axis];
  return is_solved ? FORMATION_MPC_SOLVED : FORMATION_MPC_FALLBACK;
}

void formation_mpc_published_terminal(formation_mpc_data *data) {
  for (int row = 0; row < 9; row++) {
    data->terminal_slopes[row] = 0;
    for (int j = 0; j < 9; j++) data->terminal_weights[row][j] = row == j ? stage_weights[row] : 0;
  }
}

void formation_mpc_reset(void) { osqp_cold_start(&qp_solver); }
