/* One deputy's tracking MPC, written by formguide export-c.
 *
 * All memory is static, so calls must not overlap. Forces are in newtons along the chief's R, T
 * and N. An error is the relative orbital elements (a, lambda, ex, ey, ix, iy) less their set
 * point, times the chief's semi-major axis, in metres. The prediction is
 *
 *     error[k + 1] = transition[k] error[k] + input_m_n[k] force[k] + drift_m[k].
 */
#ifndef FORMATION_MPC_H
#define FORMATION_MPC_H

#include "formation_mpc_config.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
  double error_m[6];
  double transition[FORMATION_MPC_HORIZON][6][6];
  double input_m_n[FORMATION_MPC_HORIZON][6][3];
  double drift_m[FORMATION_MPC_HORIZON][6];
  /* P and s of the cost z'Pz + 2s'z, where z is the last error, then the last force less the
   * steady one. formation_mpc_published_terminal fills them as the published controller does. */
  double terminal_weights[9][9];
  double terminal_slopes[9];
  /* The force that holds the set point. */
  double steady_thrust_n[3];
  /* The command of the step before; zero at the start. */
  double previous_thrust_n[3];
  /* Lowers the built-in thrust limit: 0 to coast, HUGE_VAL to leave it as it is. */
  double ceiling_n[FORMATION_MPC_HORIZON][3];
} formation_mpc_data;

typedef enum {
  FORMATION_MPC_SOLVED = 0,
  /* Bad data, a previous command out of bounds, or no convergence. The force ramps to zero. */
  FORMATION_MPC_FALLBACK = 1
} formation_mpc_status;

/* Writes the next force. Whatever the status, it is finite and within the limits. */
formation_mpc_status formation_mpc_step(const formation_mpc_data *data, double thrust_n[3]);

/* Gives the last state the same weights as the others. */
void formation_mpc_published_terminal(formation_mpc_data *data);

/* Forgets the warm start, as after a gap in control. */
void formation_mpc_reset(void);

#ifdef __cplusplus
}
#endif

#endif
