/* The whole solver as static functions. The including file defines LANES, the doubles in a vector
 * register, and CORE and CORE_NAME, under which the entry points are exported. */
#include "vectors.h"

#include "products.h"

#include "triangle.h"

#include "factor.h"

#include "state.h"

#include "pivoting.h"

#include "active_set.h"

#include "fronts.h"

#include "band.h"

#include "recursion.h"

#include "varying.h"

const struct core CORE = {
    CORE_NAME,   solve,      solve_inequalities, step,           multiply_finite,
    factor_band, solve_band, factor_recursion,   solve_recursion, factor_varying,
    solve_varying,
};
