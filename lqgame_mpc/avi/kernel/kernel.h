/* The data of the compiled inner loop of cached-newton. ../active_set.py is its readable twin.
 *
 * The arithmetic lives in the headers that core.h includes. It knows nothing of Python and
 * allocates nothing, and it is compiled once per instruction set. The other .c files bind it. */
#ifndef LQGAME_MPC_KERNEL_H
#define LQGAME_MPC_KERNEL_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define HAVE_AVX2_CORE 1
#endif

/* Rows in a panel. Every work vector is padded with zeros to a multiple of this. */
#define PANEL 8
/* A record starts with the iterations, the residual and the number of active rows. */
#define HEADER 3

/* In the order of STATUSES in ../solution.py. */
enum status { RUNNING = -1, SOLVED, INFEASIBLE, ITERATION_LIMIT, TIME_LIMIT, STALLED, DOUBTFUL, COSTLY };
/* Not a status: a caller's vector is not finite, contiguous doubles of the right length. */
#define UNSUITABLE (-2)

/* A matrix for products with a vector. A panel of rows stores only its nonzero columns, so dense,
 * banded and sparse matrices all stream through one loop. */
struct panels {
    int count;
    int *starts; /* Panel p owns entries starts[p] to starts[p + 1] of `columns`. */
    int *columns;
    double *values; /* PANEL values per entry of `columns`. */
};

/* A row-major matrix for sums of a few rows. Row i is zero outside begin[i] to end[i]. */
struct rows {
    int width;
    const double *values;
    int *begin, *end;
};

/* ScaledProblem and Cache. Read only, and shared by workspaces. */
struct matrices {
    int variables, rows;
    bool symmetric, monotone;
    /* `spread` is the largest variable scale over the smallest. */
    double spread, modulus, norm, band;
    struct panels M, D, inverse;
    struct rows D_rows, response;
    const double *coupling; /* NULL if D is tall. */
    int *places, *in_order, *reach;
};

/* Rows begin to end of a column are zero. INT_MAX as the end reaches past the last row.
 *
 * Where each agent weighs only its own errors, influence runs down the chain and hardly up. With
 * the active rows in chain order U is then banded, but for the last rows, added out of turn. */
struct gap {
    int begin, end;
};

/* A unit lower triangle by columns, `stride` apart. All that lies outside it is zero. */
struct triangle {
    size_t stride;
    double *values;
    struct gap *gaps;
};

/* W_AA = L diag(pivots) U. `upper` is the transpose of U, and is `lower` if W is symmetric. */
struct factor {
    int count, capacity;
    bool symmetric;
    int *rows;
    bool *holds; /* By row of D. */
    struct triangle lower, upper;
    double *pivots, *reciprocals;
    double *column_part, *row_part; /* The border computed last. */
};

struct candidate {
    double distance;
    int row, place;
};

/* ActiveSet: one problem's vectors, the state of the solve, and what is kept for the next one. */
struct workspace {
    const struct matrices *matrices;
    double tolerance;
    bool soft;
    double *compliance, *diagonal, *weights;
    signed char *sides, *earlier_sides;
    struct factor factor;

    double *q, *lower, *upper, unit;
    double deadline;
    int iterations, max_iterations;
    /* Roughly the multiplications spent, and how many may be before the loop gives way. Unlike a
     * time, that is the same on every run. */
    double effort;
    const double *patience;
    int released; /* Rows that have left the set in this solve. */

    double *u, *multipliers, *values, allowed, size, violation, residual, error_bound;
    /* Multipliers that have moved since `u` was last brought up to date. */
    double *changes;
    int *changed, changed_count;
    bool *is_changed;
    struct candidate *violated;
    int violated_count;
    double *direction, *amounts, *rates, *error, *correction;
    /* Where W is not kept: entries (i, j) and (j, i) at index j, for i = coupled_to[j] - 1. */
    double *across, *down;
    int *coupled_to, *unknown, *listed;
};

/* Du + d <= 0 in the caller's units; see AVISolver. */
struct inequality_front {
    int rows;
    const int *group;
    const double *bound_scale, *q_scale, *variable_scale;
    double cost_scale;
};

/* Vectors that are affine in a parameter x; see ParametricSolver. */
struct parametric_front {
    int parameters, stages, channels, outputs;
    struct panels F, E, unconstrained, feedthrough;
    const double *row_scale, *variable_scale;
    double cost_scale, *limits;
};

/* LinearMap: its matrix for a signal of one row and for one of `stages` rows. */
struct linear_map {
    int rows, stages, width;
    struct panels constant, staged;
    double *padded, *result;
};

/* Terms in ../parametric.py. Each may be NULL. */
struct terms {
    const double *q, *offset, *lower, *upper;
};

/* The Newton systems work on tiles of this many rows and columns. */
#define TILE 4

/* Compressed rows. */
struct sparse {
    const int *starts, *columns;
    const double *values;
};

/* A matrix with a symmetric profile, in blocks of TILE rows and columns. Block b reaches back to
 * first[b], and has the entries from TILE * starts[b] on in each of the four arrays of panels. */
struct band {
    int variables, rows, blocks;
    int *first;
    size_t *starts;
    double *M_left, *M_above, *left, *above, *reciprocals, *x;
    /* The rows of D, each dense from its begin to its end, one after the other. */
    int *row_begin, *row_end;
    double *row_values;
};

/* StagewiseAVI, with `causes` the transpose of `dynamics`, and its factors by stage. */
struct recursion {
    int inputs, states, costates, channels, stages;
    struct sparse dynamics, causes, rows, adjoint, weights, pullback, terminal;
    /* The states, the costates and a row of Z, each padded. */
    int width, height, stride;
    double *Z, *turned, *moved, *turned_back, *gains, *lefts, *now, *next, *step;
};

/* Sides in ../structured/sides.py. */
struct sides {
    int count, rows;
    const int *row_of;
    double softness;
    double *signs, *compliance, *slacks, *duals, *violation;
    double *weights, *shortfall, *slack_step, *dual_step, *tight;
};

/* Where a stage's matrix has entries. */
struct pattern {
    int count;
    const int *rows, *columns;
};

/* In the order of Part in ../varying.py. */
enum part { WHOLE, SYMMETRIC, OWN };

/* VaryingAVI in ../varying.py, and its factors by stage. */
struct varying {
    int inputs, states, rows, stages;
    struct pattern dynamics, hessian, constraints;
    const int *owners, *pushes;
    const double *F, *H, *D;
    size_t stride; /* A row of a stage's matrix, padded. */
    double *factors, *lowers, *sides, *product, *turned;
    int *swaps;
};

/* The first three fill `record` and return a status. */
struct core {
    const char *name;
    int (*solve)(struct workspace *, const double *q, const double *lower, const double *upper,
                 double *record);
    int (*solve_inequalities)(struct workspace *, const struct inequality_front *, const double *q,
                              const double *d, double *record);
    /* The parameter and the limits are already in the record. */
    int (*step)(struct workspace *, const struct parametric_front *, const struct terms *,
                double *record);
    /* No solve: a product in whole panels, or false if the `count` entries of x are not finite. */
    bool (*multiply_finite)(const struct panels *, const double *x, int count, double *result);
    /* A factorisation says whether all its pivots were positive. */
    bool (*factor_band)(const struct band *, const double *weights);
    void (*solve_band)(const struct band *, double *x);
    bool (*factor_recursion)(const struct recursion *, const double *weights);
    void (*solve_recursion)(const struct recursion *, double *x);
    /* Returns the input whose pivot failed, or -1. */
    int (*factor_varying)(const struct varying *, const double *weights, const double *shifts,
                          enum part);
    void (*solve_varying)(const struct varying *, const double *residual, const double *pulls,
                          double *step);
};

extern const struct core portable_core;
#ifdef HAVE_AVX2_CORE
extern const struct core avx2_core;
#endif

double monotonic_seconds(void);

static inline int round_up(int value, int multiple)
{
    return (value + multiple - 1) / multiple * multiple;
}

#endif
