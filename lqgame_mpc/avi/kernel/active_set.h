/* The Newton steps and the main loop; see ../active_set.py. */

#define FREE_SWEEPS 40
#define FREE_RELEASES 6
/* As in ../problem.py. */
#define SINGULAR 1e-8
#define MAX_REFINEMENTS 12

/* direction = the change of the multipliers that puts the active rows on their bounds. */
static void solve_for_step(struct workspace *work)
{
    const struct factor *factor = &work->factor;
    for (int i = 0; i < factor->count; i++)
        work->direction[i] = work->values[factor->rows[i]] - active_bound(work, factor->rows[i]);
    substitute_forward(&factor->lower, factor->count, work->direction);
    finish_solve(factor, work->direction, work->direction);
}

/* How many leading rows to keep, so that removing the leavers among them and adding the rest
 * again costs least. */
static int cheapest_cut(const struct workspace *work)
{
    const struct factor *factor = &work->factor;
    const double triangles = factor->symmetric || 4 * work->matrices->band < factor->count ? 1 : 2;
    double leavers = 0, squares = 0, saved = 0, best = 0;
    int cut = 0;
    for (int i = 0; i < factor->count; i++) {
        if (work->sides[factor->rows[i]])
            saved += cost_of_adding(work, i - (int)leavers);
        else
            leavers += 1, squares += (double)i * i;
        /* Removing row p of k touches (k² - p²)/2 entries, to read and to write. */
        const double kept = i + 1;
        const double gain = saved - triangles * (leavers * kept * (kept + 30) - squares);
        if (gain >= best)
            best = gain, cut = i + 1;
    }
    return cut;
}

/* Make the factorisation that of `sides`, less unbounded and dependent rows. */
static int follow_sides(struct workspace *work)
{
    struct factor *factor = &work->factor;
    const int cut = cheapest_cut(work);
    int stop;
    if (cut < factor->count)
        truncate_factor(factor, cut);
    for (int i = factor->count - 1; i >= 0; i--) {
        if (work->sides[factor->rows[i]])
            continue;
        if ((stop = interrupted(work)) != RUNNING)
            return stop;
        work->effort += cost_of_removing(work, i);
        remove_row(factor, i);
    }
    for (int turn = 0; turn < work->matrices->rows; turn++) {
        const int row = work->matrices->in_order[turn];
        if (!work->sides[row] || factor->holds[row])
            continue;
        if ((stop = interrupted(work)) != RUNNING)
            return stop;
        const double pivot = isinf(active_bound(work, row)) ? 0 : border(work, row);
        if (pivot > 1e-8 * work->diagonal[row])
            append(factor, row, pivot);
        else
            work->sides[row] = 0;
    }
    return RUNNING;
}

/* The first iteration: a Newton step on the guess. Rows whose multiplier comes out wrong are
 * dropped together, and the step is taken again. All multipliers are still zero. */
static int adopt_guess(struct workspace *work)
{
    struct factor *factor = &work->factor;
    for (int i = 0; i < factor->count; i++)
        if (isinf(active_bound(work, factor->rows[i])))
            work->sides[factor->rows[i]] = 0;
    for (bool wrong = true; wrong;) {
        const int stop = follow_sides(work);
        if (stop != RUNNING)
            return stop;
        solve_for_step(work);
        wrong = false;
        for (int i = 0; i < factor->count; i++)
            if (required_sign(work, factor->rows[i]) * work->direction[i] < 0)
                work->sides[factor->rows[i]] = 0, wrong = true;
    }
    for (int i = 0; i < factor->count; i++)
        move(work, factor->rows[i], work->direction[i]);
    return RUNNING;
}

/* Put the active rows back on their bounds, without those whose multiplier would turn wrong. */
static void restore_bounds(struct workspace *work)
{
    struct factor *factor = &work->factor;
    double *step = work->direction;
    for (int before = -1; before != factor->count;) {
        before = factor->count;
        solve_for_step(work);
        for (int position = before - 1; position >= 0; position--) {
            const int row = factor->rows[position];
            const double multiplier = work->multipliers[row];
            if (!(required_sign(work, row) * (multiplier + step[position]) < 0))
                continue;
            release(work, position);
            for (int i = 0; multiplier != 0 && i < factor->count; i++)
                work->values[factor->rows[i]] +=
                    coupling_at(work->matrices, factor->rows[i], row) * multiplier;
        }
    }
    for (int i = 0; i < factor->count; i++)
        move(work, factor->rows[i], step[i]);
}

/* A Newton step from the true residuals, which removes accumulated rounding. */
static void refine(struct workspace *work, bool afresh)
{
    struct factor *factor = &work->factor;
    const int count = factor->count;
    for (int i = 0; i < count; i++)
        work->amounts[i] = work->multipliers[factor->rows[i]];
    stationarity_error(work);
    multiply(&work->matrices->inverse, work->error, work->correction);
    for (int i = 0; i < work->matrices->variables; i++)
        work->u[i] -= work->correction[i];
    if (afresh) {
        truncate_factor(factor, 0);
        for (int i = 0; i < count; i++) {
            const int row = factor->rows[i];
            const double pivot = border(work, row);
            if (pivot > 1e-14 * work->diagonal[row]) {
                append(factor, row, pivot);
            } else {
                move(work, row, -work->multipliers[row]);
                work->sides[row] = 0;
            }
        }
    }
    evaluate(work);
    restore_bounds(work);
}

static bool has_drifted(const struct workspace *work)
{
    for (int i = 0; i < work->factor.count; i++) {
        const int row = work->factor.rows[i];
        if (fabs(work->values[row] - active_bound(work, row)) > work->allowed)
            return true;
    }
    return false;
}

/* Vectors.contradictory. */
static bool contradictory(const struct workspace *work)
{
    lane_mask ordered = ~(lane_mask){0};
    for (int i = 0; i < work->matrices->rows; i += LANES)
        ordered &= (lane_mask)(load(work->lower + i) < load(work->upper + i));
    for (int row = 0; any_lane(~ordered) && row < work->matrices->rows; row++) {
        const double lower = work->lower[row], upper = work->upper[row];
        if (lower == INFINITY || upper == -INFINITY ||
            lower - upper > work->tolerance * (work->unit + fabs(upper)))
            return true;
    }
    return false;
}

static bool has_guess(const struct workspace *work)
{
    signed char any = 0;
    for (int row = 0; row < work->matrices->rows; row++)
        any |= work->sides[row];
    return any;
}

/* The cheap bound of ../accuracy.py, which looks closer if this fails. */
static bool is_surely_accurate(const struct workspace *work)
{
    const double accuracy = greater_of(ACCURACY, 1e3 * work->tolerance);
    /* Without monotonicity the active rows can make the problem singular, as a pivot then shows.
     * Under a skew M a row's diagonal can itself be rounding, so it counts as at least 1 / norm. */
    double least = 1;
    for (int i = 0; !work->matrices->monotone && i < work->factor.count; i++) {
        const double diagonal = work->diagonal[work->factor.rows[i]];
        const double size = greater_of(diagonal, 1 / work->matrices->norm);
        least = lesser_of(least, work->factor.pivots[i] / size);
    }
    const bool regular = work->matrices->monotone || work->matrices->modulus > SINGULAR;
    return regular && work->error_bound * work->matrices->spread <= least * accuracy;
}

static int iterate(struct workspace *work)
{
    int stop = RUNNING;
    evaluate(work);
    if (contradictory(work))
        return INFEASIBLE;
    if (!(work->violation > work->allowed))
        memset(work->sides, 0, work->matrices->rows);
    if (has_guess(work)) {
        if ((stop = exhausted(work)) != RUNNING || (stop = adopt_guess(work)) != RUNNING)
            return stop;
        work->iterations++;
        evaluate(work);
    } else if (work->factor.count) {
        truncate_factor(&work->factor, 0);
        /* The list of violated rows left out those of the old factorisation. */
        if (work->violation > work->allowed)
            evaluate(work);
    }

    int sweeps = 0, strict_sweeps = 0, refinements = 0;
    bool stuck = false, refined = false;
    while (isfinite(work->allowed)) {
        if (!work->violated_count && check(work))
            return is_surely_accurate(work) ? SOLVED : DOUBTFUL;
        if ((stop = exhausted(work)) != RUNNING)
            return stop;
        work->iterations++;
        refined = stuck || !work->violated_count || (!refined && has_drifted(work));
        /* Sweeps over a tall D are short, so the rows that left tell more about cycling. */
        const bool tall = !work->matrices->coupling;
        const bool strict = tall ? work->released > FREE_RELEASES * work->matrices->variables + 20
                                 : sweeps >= FREE_SWEEPS;
        strict_sweeps += strict;
        if (!work->matrices->monotone && strict_sweeps > FREE_SWEEPS + work->matrices->rows)
            break;
        if (!refined)
            stop = sweep(work, strict), sweeps++;
        else if (++refinements <= MAX_REFINEMENTS)
            refine(work, refinements % 4 == 0);
        else
            break;
        evaluate(work);
        stuck = stop == STALLED;
        if (stop != RUNNING && !stuck)
            return stop;
    }
    return STALLED;
}

/* Solve from the unconstrained solution in `u`, and fill the header of the record. */
static int run(struct workspace *work, double *record)
{
    memset(work->multipliers, 0, work->matrices->rows * sizeof(double));
    work->iterations = work->released = 0;
    work->effort = 0;
    const int status = iterate(work);
    if (status != SOLVED && status != DOUBTFUL)
        check(work);
    if (status == STALLED)
        truncate_factor(&work->factor, 0);
    int active = 0;
    for (int i = 0; i < work->factor.count; i++)
        active += work->multipliers[work->factor.rows[i]] != 0;
    record[0] = work->iterations, record[1] = work->residual, record[2] = active;
    return status;
}
