/* The Riccati recursion of ../varying.py, whose matrices differ from stage to stage. */

/* target += scale * source, in whole vector registers. Every row has room for that. */
static inline void add_row(double *target, double scale, const double *source, int count)
{
    for (int i = 0; i < count; i += LANES)
        store(target + i, load(target + i) + scale * load(source + i));
}

/* Z = F' P F, where P is the part of the next stage's matrix that belongs to its states. */
static void pull_back(const struct varying *system, const double *F, const double *P, double *Z)
{
    const int states = system->states, width = system->inputs + states;
    const size_t stride = system->stride;
    const struct pattern *pattern = &system->dynamics;
    double *product = system->product, *turned = system->turned;
    transpose(P, states, states, stride, turned, stride);
    memset(product, 0, width * stride * sizeof(double));
    for (int k = 0; k < pattern->count; k++)
        add_row(product + pattern->columns[k] * stride, F[k], turned + pattern->rows[k] * stride,
                states);
    transpose(product, width, states, stride, turned, stride);
    for (int k = 0; k < pattern->count; k++)
        add_row(Z + pattern->columns[k] * stride, F[k], turned + pattern->rows[k] * stride, width);
}

/* Z += H + E' diag(weights) D, or the part of that which a test looks at. */
static void add_stage(const struct varying *system, const double *H, const double *D,
                      const double *weights, enum part part, double *Z)
{
    const size_t stride = system->stride;
    const int *owners = system->owners;
    for (int k = 0; k < system->hessian.count; k++) {
        const int i = system->hessian.rows[k], j = system->hessian.columns[k];
        if (part == WHOLE) {
            Z[i * stride + j] += H[k];
        } else if (part == SYMMETRIC || owners[i] == owners[j]) {
            Z[i * stride + j] += 0.5 * H[k];
            Z[j * stride + i] += 0.5 * H[k];
        }
    }
    const struct pattern *pattern = &system->constraints;
    for (int begin = 0, end = 0; begin < pattern->count; begin = end) {
        const int row = pattern->rows[begin];
        while (end < pattern->count && pattern->rows[end] == row)
            end++;
        for (int a = begin; weights[row] != 0 && a < end; a++)
            for (int b = begin; system->pushes[a] && b < end; b++) {
                const int i = pattern->columns[a], j = pattern->columns[b];
                if (part == WHOLE ||
                    (system->pushes[b] && (part == SYMMETRIC || owners[i] == owners[j])))
                    Z[i * stride + j] += weights[row] * D[a] * D[b];
            }
    }
}

/* Eliminate the inputs, which leaves P. Returns the input whose pivot fails, or -1. */
static int reduce_stage(const struct varying *system, enum part part, double *Z, double *lower,
                        int *swaps)
{
    const int inputs = system->inputs, width = inputs + system->states;
    const size_t stride = system->stride;
    for (int k = 0; k < inputs; k++) {
        const int from = k / LANES * LANES;
        double *row = Z + k * stride;
        int best = k;
        for (int i = k + 1; part == WHOLE && i < inputs; i++)
            best = fabs(Z[i * stride + k]) > fabs(Z[best * stride + k]) ? i : best;
        swaps[k] = best;
        for (int j = from; best != k && j < width; j++) {
            const double kept = row[j];
            row[j] = Z[best * stride + j], Z[best * stride + j] = kept;
        }
        if (!((part == WHOLE ? fabs(row[k]) : row[k]) > 0) || !isfinite(row[k]))
            return k;
        const double reciprocal = 1 / row[k];
        for (int i = k + 1; i < width; i++) {
            const double share = lower[k * stride + i] = Z[i * stride + k] * reciprocal;
            if (share != 0)
                add_row(Z + i * stride + from, -share, row + from, width - from);
        }
    }
    return -1;
}

static int factor_varying(const struct varying *system, const double *weights, const double *shifts,
                          enum part part)
{
    const int inputs = system->inputs;
    const size_t stride = system->stride, size = (inputs + system->states) * stride;
    for (int t = system->stages; t >= 0; t--) {
        double *Z = system->factors + t * size;
        memset(Z, 0, size * sizeof(double));
        if (t < system->stages)
            pull_back(system, system->F + (size_t)t * system->dynamics.count,
                      Z + size + inputs * stride + inputs, Z);
        add_stage(system, system->H + (size_t)t * system->hessian.count,
                  system->D + (size_t)t * system->constraints.count,
                  weights + (size_t)t * system->rows, part, Z);
        for (int i = 0; i < inputs + system->states; i++)
            Z[i * stride + i] += shifts[i];
        if (t == system->stages)
            continue;
        const int failed = reduce_stage(system, part, Z, system->lowers + t * stride * inputs,
                                        system->swaps + (size_t)t * inputs);
        if (failed >= 0)
            return failed;
    }
    return -1;
}

/* result = offset + P x, with the P of this stage. */
static void costates_at(const struct varying *system, int stage, const double *x,
                        const double *offset, double *result)
{
    const int inputs = system->inputs, states = system->states;
    const size_t stride = system->stride;
    const double *P = system->factors + ((size_t)stage * (inputs + states) + inputs) * stride;
    for (int i = 0; i < states; i++) {
        double sum = offset[i];
        for (int j = 0; j < states; j++)
            sum += P[i * stride + inputs + j] * x[j];
        result[i] = sum;
    }
}

/* From the last stage to the first: the right sides, with each stage's inputs eliminated. */
static void sweep_back(const struct varying *system, const double *gradients, const double *defects,
                       const double *pulls)
{
    const int inputs = system->inputs, states = system->states, width = inputs + states;
    const struct pattern *dynamics = &system->dynamics, *constraints = &system->constraints;
    double *costates = system->product;
    for (int t = system->stages; t >= 0; t--) {
        double *side = system->sides + (size_t)t * width;
        const double *D = system->D + (size_t)t * constraints->count;
        memcpy(side, gradients + (size_t)t * width, width * sizeof(double));
        for (int k = 0; k < constraints->count; k++)
            if (system->pushes[k])
                side[constraints->columns[k]] +=
                    D[k] * pulls[(size_t)t * system->rows + constraints->rows[k]];
        if (t == system->stages)
            continue;
        const double *F = system->F + (size_t)t * dynamics->count;
        costates_at(system, t + 1, defects + (size_t)t * states, side + width + inputs, costates);
        for (int k = 0; k < dynamics->count; k++)
            side[dynamics->columns[k]] += F[k] * costates[dynamics->rows[k]];
        for (int k = 0; k < inputs; k++) {
            const size_t pivot = (size_t)t * inputs + k;
            const double value = side[system->swaps[pivot]];
            side[system->swaps[pivot]] = side[k], side[k] = value;
            for (int i = k + 1; i < width; i++)
                side[i] -= system->lowers[pivot * system->stride + i] * value;
        }
    }
}

static void solve_varying(const struct varying *system, const double *residual, const double *pulls,
                          double *step)
{
    const int inputs = system->inputs, states = system->states, width = inputs + states;
    const int stages = system->stages, rows = system->rows;
    const struct pattern *dynamics = &system->dynamics, *constraints = &system->constraints;
    const size_t variables = (size_t)(stages + 1) * width, stride = system->stride;
    const double *defects = residual + variables;
    double *costates = step + variables, *moves = costates + (size_t)stages * states;
    sweep_back(system, residual, defects, pulls);
    memset(step, 0, variables * sizeof(double));
    memset(moves, 0, (size_t)(stages + 1) * rows * sizeof(double));
    for (int t = 0; t < stages; t++) {
        double *z = step + (size_t)t * width, *next = z + width + inputs;
        const double *side = system->sides + (size_t)t * width;
        const double *F = system->F + (size_t)t * dynamics->count;
        for (int k = inputs - 1; k >= 0; k--) {
            const double *row = system->factors + ((size_t)t * width + k) * stride;
            double sum = side[k];
            for (int j = width - 1; j > k; j--)
                sum += row[j] * z[j];
            z[k] = -sum / row[k];
        }
        memcpy(next, defects + (size_t)t * states, states * sizeof(double));
        for (int k = 0; k < dynamics->count; k++)
            next[dynamics->rows[k]] += F[k] * z[dynamics->columns[k]];
        costates_at(system, t + 1, next, side + width + inputs, costates + (size_t)t * states);
    }
    for (size_t t = 0; t <= (size_t)stages; t++)
        for (int k = 0; k < constraints->count; k++)
            moves[t * rows + constraints->rows[k]] +=
                system->D[t * constraints->count + k] * step[t * width + constraints->columns[k]];
}
