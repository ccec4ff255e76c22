/* The kept factorisation of W_AA; see ../factor.py. */

/* x = triangle⁻¹ x. Four columns go together, so x is read and written a quarter as often. */
static void substitute_forward(const struct factor *factor, const double *triangle, double *x)
{
    const size_t stride = factor->stride;
    const int count = factor->count, padded = round_up(count, 4);
    for (int i = count; i < padded; i++)
        x[i] = 0;
    int j = 0;
    for (; j + 4 <= count; j += 4) {
        const double *a = triangle + j * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        const double xa = x[j], xb = x[j + 1] - a[j + 1] * xa;
        const double xc = x[j + 2] - a[j + 2] * xa - b[j + 2] * xb;
        const double xd = x[j + 3] - a[j + 3] * xa - b[j + 3] * xb - c[j + 3] * xc;
        if (xa == 0 && xb == 0 && xc == 0 && xd == 0) {
            x[j + 1] = x[j + 2] = x[j + 3] = 0;
            continue;
        }
        x[j + 1] = xb, x[j + 2] = xc, x[j + 3] = xd;
        for (int i = j + 4; i < padded; i += LANES)
            store(x + i, load(x + i) - xa * load(a + i) - xb * load(b + i) - xc * load(c + i) -
                             xd * load(d + i));
    }
    for (; j < count; j++)
        for (int i = j + 1; i < count; i++)
            x[i] -= triangle[j * stride + i] * x[j];
}

/* x = W_AA⁻¹ b from halfway = L⁻¹ b, which may be x itself. */
static void finish_solve(const struct factor *factor, const double *halfway, double *x)
{
    const size_t stride = factor->stride;
    const int count = factor->count, padded = round_up(count, 4), whole = count / 4 * 4;
    for (int i = 0; i < count; i++)
        x[i] = halfway[i] * factor->reciprocals[i];
    for (int i = count; i < padded; i++)
        x[i] = 0;
    for (int j = count - 1; j >= whole; j--)
        for (int i = j + 1; i < count; i++)
            x[j] -= factor->upper[j * stride + i] * x[i];
    for (int j = whole - 4; j >= 0; j -= 4) {
        const double *a = factor->upper + j * stride;
        const double *b = a + stride, *c = b + stride, *d = c + stride;
        lanes sum_a = {0}, sum_b = {0}, sum_c = {0}, sum_d = {0};
        /* From the far end, because the nearest values of x were stored a moment ago. */
        for (int i = padded - LANES; i >= j + 4; i -= LANES) {
            const lanes known = load(x + i);
            sum_a += load(a + i) * known, sum_b += load(b + i) * known;
            sum_c += load(c + i) * known, sum_d += load(d + i) * known;
        }
        const double xd = x[j + 3] - lane_sum(sum_d);
        const double xc = x[j + 2] - lane_sum(sum_c) - c[j + 3] * xd;
        const double xb = x[j + 1] - lane_sum(sum_b) - b[j + 3] * xd - b[j + 2] * xc;
        const double xa = x[j] - lane_sum(sum_a) - a[j + 3] * xd - a[j + 2] * xc - a[j + 1] * xb;
        x[j] = xa, x[j + 1] = xb, x[j + 2] = xc, x[j + 3] = xd;
    }
}

/* Compute what adding `row` would append, and return its pivot. */
static double border(struct workspace *work, int row)
{
    struct factor *factor = &work->factor;
    const size_t width = work->matrices->rows;
    const double *coupling = work->matrices->coupling;
    for (int i = 0; i < factor->count; i++)
        factor->row_part[i] = coupling[row * width + factor->rows[i]];
    substitute_forward(factor, factor->upper, factor->row_part);
    if (factor->lower != factor->upper) {
        for (int i = 0; i < factor->count; i++)
            factor->column_part[i] = coupling[factor->rows[i] * width + row];
        substitute_forward(factor, factor->lower, factor->column_part);
    }
    lanes sum = {0};
    for (int i = 0; i < factor->count; i += LANES)
        sum += load(factor->row_part + i) * load(factor->column_part + i) *
               load(factor->reciprocals + i);
    /* A full factorisation spans every row, whatever rounding says. */
    return factor->count < factor->capacity ? work->diagonal[row] - lane_sum(sum) : 0;
}

static void append_to_triangle(const struct factor *factor, double *triangle, const double *part)
{
    const int count = factor->count;
    if (count % 4 == 0)
        for (int j = 0; j < count; j++)
            memset(triangle + j * factor->stride + count, 0, 4 * sizeof(double));
    for (int j = 0; j < count; j++)
        triangle[j * factor->stride + count] = part[j] * factor->reciprocals[j];
    memset(triangle + count * factor->stride + count / 4 * 4, 0, 4 * sizeof(double));
}

/* Add the row that was bordered last. */
static void append(struct factor *factor, int row, double pivot)
{
    append_to_triangle(factor, factor->lower, factor->row_part);
    if (factor->lower != factor->upper)
        append_to_triangle(factor, factor->upper, factor->column_part);
    factor->pivots[factor->count] = pivot;
    factor->reciprocals[factor->count] = 1 / pivot;
    factor->rows[factor->count++] = row;
    factor->holds[row] = true;
}

/* Keep the first `count` rows. Their factors do not depend on the others. */
static void truncate_factor(struct factor *factor, int count)
{
    for (int i = count; i < factor->count; i++) {
        factor->holds[factor->rows[i]] = false;
        factor->reciprocals[i] = 0;
    }
    for (int i = count; i < factor->count && i % 4; i++)
        for (int j = 0; j < count; j++)
            factor->lower[j * factor->stride + i] = factor->upper[j * factor->stride + i] = 0;
    factor->count = count;
}

/* One column of a rank-one update, written one row up and one column to the left. */
static inline void update_column(const double *restrict column, double *restrict target,
                                 double *restrict remainder, double own, double gain, int count)
{
    int i = 0;
    for (; i + LANES <= count; i += LANES) {
        const lanes old = load(column + i), rest = load(remainder + i) - own * old;
        store(remainder + i, rest);
        store(target + i, old + gain * rest);
    }
    for (; i < count; i++) {
        remainder[i] -= own * column[i];
        target[i] = column[i] + gain * remainder[i];
    }
}

/* Remove rows[position] by Bennett's update of the block behind it. This spoils the border. */
static void remove_row(struct factor *factor, int position)
{
    const size_t stride = factor->stride;
    const int count = factor->count, row = factor->rows[position];
    const size_t behind = (count - position - 1) * sizeof(double);
    const bool both = factor->lower != factor->upper;
    double *lower = factor->lower, *upper = factor->upper;
    double *p = factor->column_part, *r = factor->row_part;

    memcpy(p + position + 1, lower + position * stride + position + 1, behind);
    if (both)
        memcpy(r + position + 1, upper + position * stride + position + 1, behind);
    for (int j = 0; behind && j < position; j++) {
        memmove(lower + j * stride + position, lower + j * stride + position + 1, behind);
        if (both)
            memmove(upper + j * stride + position, upper + j * stride + position + 1, behind);
    }
    double weight = factor->pivots[position];
    for (int j = position + 1; j < count; j++) {
        const double pivot = factor->pivots[j] + weight * p[j] * r[j], reciprocal = 1 / pivot;
        const size_t from = j * stride + j + 1, to = from - stride - 1;
        weight *= reciprocal;
        update_column(lower + from, lower + to, p + j + 1, p[j], weight * r[j], count - j - 1);
        if (both)
            update_column(upper + from, upper + to, r + j + 1, r[j], weight * p[j], count - j - 1);
        weight *= factor->pivots[j];
        factor->pivots[j - 1] = pivot;
        factor->reciprocals[j - 1] = reciprocal;
        factor->rows[j - 1] = factor->rows[j];
    }
    factor->rows[count - 1] = row;
    truncate_factor(factor, count - 1);
}
