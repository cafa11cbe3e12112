/* A host-side check, not flight code: steps the controller through a recorded flight.
 *
 * Standard input has a format number, then for each step the fields of formation_mpc_data in
 * order and the force that the Python controller gave. Each step prints its status and force.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "formation_mpc.h"

#define COUNT (sizeof(formation_mpc_data) / sizeof(double))
/* A hundred times OSQP's tolerance: another compiler may stop a few iterations apart. */
#define TOLERANCE_N (1e-4 * FORMATION_MPC_INCREMENT_SCALE_N)

int main(void) {
  static double line[COUNT + 3];
  static formation_mpc_data data;
  double thrust_n[3], worst_n = 0;
  int format = 0, steps = 0;
  if (scanf(" format %d", &format) != 1 || format != 1) {
    fprintf(stderr, "the input is not a recorded flight of format 1\n");
    return 2;
  }
  for (;; steps++) {
    size_t count = 0;
    while (count < COUNT + 3 && scanf("%lf", &line[count]) == 1) count++;
    if (count == 0 && feof(stdin) && steps > 0) break;
    if (count < COUNT + 3) {
      fprintf(stderr, "step %d is cut short\n", steps);
      return 2;
    }
    memcpy(&data, line, sizeof data);
    const int status = formation_mpc_step(&data, thrust_n);
    printf("%d %.17g %.17g %.17g\n", status, thrust_n[0], thrust_n[1], thrust_n[2]);
    for (int axis = 0; axis < 3; axis++)
      worst_n = fmax(worst_n, fabs(thrust_n[axis] - line[COUNT + axis]));
  }
  fprintf(stderr, "%d steps; largest difference %.3g N, tolerance %.3g N\n", steps, worst_n,
          TOLERANCE_N);
  return worst_n > TOLERANCE_N;
}
