/* Unit lower triangles: substitution, rows added and removed, and the bookkeeping of their gaps. */

/* A run of zeros shorter than this is not worth remembering. */
#define SHORTEST_GAP 24

static inline struct gap common_gap(struct gap a, struct gap b)
{
    return (struct gap){a.begin > b.begin ? a.begin : b.begin, a.end < b.end ? a.end : b.end};
}

/* The rows below columns j to j + 3 that all four can skip, in whole blocks of four. */
static inline struct gap block_gap(const struct triangle *triangle, int j, int padded)
{
    const struct gap *gaps = triangle->gaps + j;
    struct gap gap = common_gap(common_gap(gaps[0], gaps[1]), common_gap(gaps[2], gaps[3]));
    gap.begin = (gap.begin + 3) & ~3;
    gap.end = (gap.end < padded ? gap.end : padded) & ~3;
    return gap.begin < gap.end ? gap : (struct gap){padded, padded};
}

/* x = triangle⁻¹ x. Four columns go together, so x is read and written a quarter as often. */
static void substitute_forward(const struct triangle *triangle, int count, double *x)
{
    const size_t stride = triangle->stride;
    const int padded = round_up(count, 4);
    for (int i = count; i < padded; i++)
        x[i] = 0;
    int j = 0;
    for (; j + 4 <= count; j += 4) {
        if (x[j] == 0 && x[j + 1] == 0 && x[j + 2] == 0 && x[j + 3] == 0)
            continue;
        const double *a = triangle->values + j * stride;
        const double *b = a + stride, *c = b + stride, *d = c + stride;
        const double xa = x[j], xb = x[j + 1] - a[j + 1] * xa;
        const double xc = x[j + 2] - a[j + 2] * xa - b[j + 2] * xb;
        const double xd = x[j + 3] - a[j + 3] * xa - b[j + 3] * xb - c[j + 3] * xc;
        x[j + 1] = xb, x[j + 2] = xc, x[j + 3] = xd;
        const struct gap gap = block_gap(triangle, j, padded);
        const int begins[] = {j + 4, gap.end}, ends[] = {gap.begin, padded};
        for (int part = 0; part < 2; part++)
            for (int i = begins[part]; i < ends[part]; i += LANES)
                store(x + i, load(x + i) - xa * load(a + i) - xb * load(b + i) - xc * load(c + i) -
                                 xd * load(d + i));
    }
    for (; j < count; j++)
        for (int i = j + 1; i < count; i++)
            x[i] -= triangle->values[j * stride + i] * x[j];
}

/* x = triangle⁻ᵀ x. */
static void substitute_backward(const struct triangle *triangle, int count, double *x)
{
    const size_t stride = triangle->stride;
    const int padded = round_up(count, 4), whole = count / 4 * 4;
    for (int i = count; i < padded; i++)
        x[i] = 0;
    for (int j = count - 1; j >= whole; j--)
        for (int i = j + 1; i < count; i++)
            x[j] -= triangle->values[j * stride + i] * x[i];
    for (int j = whole - 4; j >= 0; j -= 4) {
        const double *a = triangle->values + j * stride;
        const double *b = a + stride, *c = b + stride, *d = c + stride;
        const struct gap gap = block_gap(triangle, j, padded);
        lanes sum_a = {0}, sum_b = {0}, sum_c = {0}, sum_d = {0};
        /* From the far end, because the nearest values of x were stored a moment ago. */
        const int begins[] = {gap.end, j + 4}, ends[] = {padded, gap.begin};
        for (int part = 0; part < 2; part++)
            for (int i = ends[part] - LANES; i >= begins[part]; i -= LANES) {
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

/* Write row `count`, whose entries are part[j] * scale[j]. */
static void append_row(struct triangle *triangle, int count, const double *part,
                       const double *scale)
{
    for (int j = 0; j < count; j++) {
        const double value = part[j] * scale[j];
        if (value == 0)
            continue;
        triangle->values[j * triangle->stride + count] = value;
        struct gap *gap = triangle->gaps + j;
        if (gap->end <= count)
            continue;
        if (count - gap->begin < SHORTEST_GAP)
            gap->begin = count + 1;
        else
            gap->end = count;
    }
    triangle->gaps[count] = (struct gap){count + 1, INT_MAX};
}

/* Zero rows `kept` to `count`. */
static void erase_rows(struct triangle *triangle, int kept, int count)
{
    for (int j = 0; j < count; j++) {
        struct gap *gap = triangle->gaps + j;
        double *column = triangle->values + j * triangle->stride;
        const int first = j < kept ? kept : j + 1;
        for (int i = first; i < gap->begin; i++)
            column[i] = 0;
        for (int i = gap->end > first ? gap->end : first; i < count; i++)
            column[i] = 0;
        gap->begin = gap->begin < kept ? gap->begin : kept;
        gap->end = gap->end < kept ? gap->end : INT_MAX;
    }
}

/* The gap of a column once row `position` is gone. */
static inline struct gap gap_without(struct gap gap, int position)
{
    return (struct gap){gap.begin - (position < gap.begin),
                        gap.end - (position < gap.end && gap.end < INT_MAX)};
}

/* Move the rows behind `position` up by one in the columns before it. */
static void close_row(struct triangle *triangle, int position, int count)
{
    for (int j = 0; j < position; j++) {
        const struct gap gap = triangle->gaps[j];
        double *column = triangle->values + j * triangle->stride;
        /* A run of values takes along the zero behind it. */
        int first = position;
        if (gap.end > gap.begin + 1) {
            if (position < gap.begin)
                memmove(column + first, column + first + 1, (gap.begin - first) * sizeof(double));
            first = gap.end - 1 > position ? gap.end - 1 : position;
        }
        if (first < count)
            memmove(column + first, column + first + 1, (count - first) * sizeof(double));
        triangle->gaps[j] = gap_without(gap, position);
    }
}

/* Column j of a rank-one update, written one row up and one column to the left. `remainder` is the
 * part of the update still to be absorbed. Over `gap`, it and the column overwritten are zero. */
static inline void update_column(struct triangle *triangle, int j, int count, struct gap *gap,
                                 double *restrict remainder, double gain)
{
    const double *restrict column = triangle->values + j * triangle->stride;
    double *restrict target = triangle->values + (j - 1) * triangle->stride - 1;
    const double own = remainder[j];
    *gap = common_gap(*gap, triangle->gaps[j]);
    /* The target is read one row up, which costs the gap its first row. */
    const bool skips = gap->begin + 1 < gap->end && gap->begin < count;
    const int pause = skips ? gap->begin + 1 : count;
    const int resume = skips && gap->end < count ? gap->end : count;
    for (int part = 0; part < 2; part++) {
        int i = part ? resume : j + 1;
        const int end = part ? count : pause;
        for (; i + LANES <= end; i += LANES) {
            const lanes old = load(column + i), rest = load(remainder + i) - own * old;
            store(remainder + i, rest);
            store(target + i, old + gain * rest);
        }
        for (; i < end; i++) {
            remainder[i] -= own * column[i];
            target[i] = column[i] + gain * remainder[i];
        }
    }
    target[count] = 0;
    triangle->gaps[j - 1] = gap_without(*gap, j);
}
