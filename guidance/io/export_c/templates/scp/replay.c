/* A check, not flight code: solves recorded subproblems, and compares them with Python's answers.
 *
 * Standard input has a format number, then for each subproblem the fields of formation_scp_data in
 * order, as far as they are in use, and Python's status, cost and commands. Each prints its
 * status, iterations, cost and commands.
 */
#include <stdio.h>

#include "formation_scp.h"

/* Both solvers stop at a gap of 1e-7, which settles a burn's direction to about its root. These
 * are shares of the cost and of the largest command, or of the unit if that is larger. */
#define COST_TOLERANCE 1e-5
#define COMMAND_TOLERANCE 1e-3

static formation_scp_data data;
static formation_scp_solution ours, theirs;

static int read_numbers(void *into, int count) {
  for (int k = 0; k < count; k++)
    if (scanf("%lf", (double *)into + k) != 1) return 0;
  return 1;
}

static int read_subproblem(int *status) {
  const int steps = data.steps;
  int ok = 0 < steps && steps <= FORMATION_SCP_STEPS && scanf("%d", &data.half_spaces) == 1 &&
           data.half_spaces <= FORMATION_SCP_HALF_SPACES &&
           scanf("%lf %lf %lf", &data.unit_m_s, &data.trust_weight, &data.miss_price) == 3 &&
           read_numbers(data.arrival_m_s, 6) && read_numbers(data.miss_gain, 36);
  for (int i = 0; ok && i < 6; i++) ok = read_numbers(data.arrival_gain[i], 3 * steps);
  ok = ok && read_numbers(data.max_delta_v_m_s, steps) && read_numbers(data.fuel_price, steps) &&
       read_numbers(data.energy_weight, steps) && read_numbers(data.pull, 3 * steps);
  for (int j = 0; ok && j < data.half_spaces; j++) {
    formation_scp_half_space *half = &data.half_space[j];
    ok = read_numbers(half->normal, 3 * steps) &&
         scanf("%lf %lf %lf", &half->per_fuel, &half->bound_m_s, &half->price) == 3;
  }
  return ok && scanf("%d %lf", status, &theirs.cost_m_s) == 2 &&
         read_numbers(theirs.delta_v_m_s, 3 * steps);
}

int main(void) {
  int format = 0, count = 0, wrong = 0, ties = 0, expected;
  double worst_m_s = 0;
  if (scanf(" format %d", &format) != 1 || format != 1) {
    fprintf(stderr, "the input is not a recording of format 1\n");
    return 2;
  }
  for (;; count++) {
    const int got = scanf("%d", &data.steps);
    if (got == EOF && count > 0) break;
    if (got != 1 || !read_subproblem(&expected)) {
      fprintf(stderr, "subproblem %d is cut short, or too large\n", count);
      return 2;
    }
    const int status = formation_scp_solve(&data, &ours);
    double difference = 0, largest = data.unit_m_s;
    printf("%d %d %.17g", status, ours.iterations, ours.cost_m_s);
    for (int k = 0; k < data.steps; k++)
      for (int axis = 0; axis < 3; axis++) {
        printf(" %.17g", ours.delta_v_m_s[k][axis]);
        largest = fmax(largest, fabs(theirs.delta_v_m_s[k][axis]));
        const double apart = ours.delta_v_m_s[k][axis] - theirs.delta_v_m_s[k][axis];
        difference = fmax(difference, fabs(apart));
      }
    printf("\n");
    const double allowed = COST_TOLERANCE * fmax(fabs(theirs.cost_m_s), data.unit_m_s);
    if (status != expected || !(fabs(ours.cost_m_s - theirs.cost_m_s) <= allowed))
      wrong++;
    else if (difference > COMMAND_TOLERANCE * largest)
      ties++;
    else
      worst_m_s = fmax(worst_m_s, difference);
  }
  fprintf(stderr, "%d subproblems; commands within %.3g m/s of Python's", count, worst_m_s);
  if (ties) fprintf(stderr, ", but for %d with other commands of the same cost", ties);
  if (wrong) fprintf(stderr, "; %d with another status or cost", wrong);
  fprintf(stderr, "\n");
  return wrong > 0;
}
