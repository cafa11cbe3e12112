/* One deputy's convex subproblem of sequential convex programming, written by formguide export-c.
 *
 * u[k] is the velocity change of step k in m/s, along R, T and N. Its size |u[k]| is the 2-norm;
 * with FORMATION_SCP_PER_AXIS, each component has a size, a cost and a bound of its own.
 *
 *   minimize    sum_k  fuel_price[k] |u[k]| + energy_weight[k] |u[k]|^2 / 2
 *                    + pull[k] . u[k] + trust_weight u[k] . u[k] / 2
 *               + miss_price sum_i |miss[i]| + sum_j price[j] breach[j]
 *   subject to  sum_k arrival_gain[.][k] u[k] + miss_gain miss = arrival_m_s
 *               sum_k normal[j][k] . u[k] + per_fuel[j] |u[k]| <= bound_m_s[j] + breach[j]
 *               |u[k]| <= max_delta_v_m_s[k],  breach[j] >= 0
 *
 * Scale each row so that its gains are at most about 1. An axis with no thruster has gains of zero.
 * All memory is static, so calls must not overlap.
 */
#ifndef FORMATION_SCP_H
#define FORMATION_SCP_H

#include "formation_scp_config.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A linearized keep-out or another limit that is linear in the commands and the fuel. */
typedef struct {
  double normal[FORMATION_SCP_STEPS][3];
  double per_fuel; /* not negative: 1 for a budget, 0 for a keep-out */
  double bound_m_s;
  double price; /* of each m/s of breach; HUGE_VAL allows none */
} formation_scp_half_space;

typedef struct {
  int steps, half_spaces; /* how many are in use */
  double unit_m_s;        /* about the delta-v that is expected; it scales the arithmetic */
  double trust_weight;
  double miss_price; /* HUGE_VAL to arrive exactly */
  double arrival_m_s[6];
  double miss_gain[6][6];
  double arrival_gain[6][FORMATION_SCP_STEPS][3];
  double max_delta_v_m_s[FORMATION_SCP_STEPS]; /* 0 to coast, HUGE_VAL for no limit */
  double fuel_price[FORMATION_SCP_STEPS];      /* all 1 for the least fuel */
  double energy_weight[FORMATION_SCP_STEPS];
  double pull[FORMATION_SCP_STEPS][3];
  formation_scp_half_space half_space[FORMATION_SCP_HALF_SPACES];
} formation_scp_data;

typedef struct {
  double delta_v_m_s[FORMATION_SCP_STEPS][3];
  double cost_m_s;
  /* What the cost gains for each m/s more of the six arrival rows, then of each bound. */
  double duals[6 + FORMATION_SCP_HALF_SPACES];
  int iterations;
} formation_scp_solution;

typedef enum {
  FORMATION_SCP_SOLVED = 0,
  /* Bad data, a goal out of reach, or no convergence. The solution is zero, but for `iterations`.
   * A finite miss_price puts any goal within reach. */
  FORMATION_SCP_UNSOLVED = 1
} formation_scp_status;

/* Takes at most FORMATION_SCP_MAX_ITERATIONS, and keeps nothing from one call to the next. */
formation_scp_status formation_scp_solve(const formation_scp_data *data,
                                         formation_scp_solution *solution);

#ifdef __cplusplus
}
#endif

#endif
