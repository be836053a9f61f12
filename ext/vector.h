/* The inner loops. machine.h includes this once for each instruction set, with INNER and
 * KERNEL(name) giving a function its attributes and its name.
 *
 * A "stage row" is 8 doubles: one value at each Radau stage or, once transformed, the real parts
 * and then the imaginary parts of 4 complex values. `terms` is always a multiple of 4. */

/* For a step with eigenvalues mu: what each exponential gives to the stages (gather, 8 rows),
 * what it takes from them (scatter, 9 rows), and the sum of gather's rows (total). */
INNER void KERNEL(stage_weights)(index_t terms, const double *rates, const double *weights,
                                 const double *mu, const double *last, double *gather, double *scatter,
                                 double *total)
{
    memset(scatter + 8 * terms, 0, terms * sizeof(double));
    for (int j = 0; j < 4; j++) {
        const double re = mu[j], im = mu[4 + j];
        lanes sum_re = ZEROS, sum_im = ZEROS;
        for (index_t k = 0; k < terms; k += WIDTH) {
            lanes rate = AT(rates + k), below_re = 1.0 + rate * re, below_im = rate * im;
            lanes inverse = 1.0 / (below_re * below_re + below_im * below_im);
            lanes phi_re = (below_re * re + below_im * im) * inverse, phi_im = im * inverse;
            lanes taken = rate * (phi_re * last[j] + phi_im * last[4 + j]);
            sum_re += AT(gather + j * terms + k) = AT(weights + k) * phi_re;
            sum_im += AT(gather + (4 + j) * terms + k) = AT(weights + k) * phi_im;
            AT(scatter + j * terms + k) = taken;
            AT(scatter + (4 + j) * terms + k) = rate * (phi_re * last[4 + j] - phi_im * last[j]);
            AT(scatter + 8 * terms + k) += taken;
        }
        total[j] = SUM(sum_re);
        total[4 + j] = SUM(sum_im);
    }
}

/* How far each state would move at the stages if its rate stayed as it is. */
INNER void KERNEL(recall)(index_t count, index_t terms, index_t stride, const double *gather,
                          const double *memory, const double *rate, double *out)
{
    for (index_t i = 0; i < count; i++, memory += stride, out += 8) {
        lanes sums[8] = {ZEROS, ZEROS, ZEROS, ZEROS, ZEROS, ZEROS, ZEROS, ZEROS};
        for (index_t k = 0; k < terms; k += WIDTH) {
            lanes lag = rate[i] - AT(memory + k);
            for (int j = 0; j < 8; j++) sums[j] += lag * AT(gather + j * terms + k);
        }
        FOUR_SUMS(out, sums);
        FOUR_SUMS(out + 4, sums + 4);
    }
}

/* Carry the exponentials over an accepted step. */
INNER void KERNEL(remember)(index_t count, index_t terms, index_t stride, const double *ONLY scatter,
                            double *ONLY memory, const double *rate, const double *ONLY changes)
{
    for (index_t i = 0; i < count; i++, memory += stride, changes += 8) {
        const double now = rate[i];
        for (index_t k = 0; k < terms; k += WIDTH) {
            lanes gain = (now - AT(memory + k)) * AT(scatter + 8 * terms + k);
            for (int j = 0; j < 8; j++) gain += changes[j] * AT(scatter + j * terms + k);
            AT(memory + k) += gain;
        }
    }
}

/* Part l of a stage row times an 8 x 8 matrix, in two chains that the processor overlaps. */
#define TIMES(row, matrix, l)                                                                      \
    (((row)[0] * AT((matrix) + (l)) + (row)[1] * AT((matrix) + 8 + (l))                            \
      + (row)[2] * AT((matrix) + 16 + (l)) + (row)[3] * AT((matrix) + 24 + (l)))                   \
     + ((row)[4] * AT((matrix) + 32 + (l)) + (row)[5] * AT((matrix) + 40 + (l))                    \
        + (row)[6] * AT((matrix) + 48 + (l)) + (row)[7] * AT((matrix) + 56 + (l))))

/* out = factor*(rows times the matrix) + plus - minus, as complex stage rows. */
INNER void KERNEL(imbalances)(index_t count, const double *matrix, const double *rows,
                              const double *factor, const double *plus, const double *minus,
                              double *ONLY out)
{
    for (index_t i = 0; i < 8 * count; i += 8)
        for (index_t l = 0, at = i; l < 4; l += WIDTH, at += WIDTH) {
            lanes re = TIMES(rows + i, matrix, l), im = TIMES(rows + i, matrix, l + 4);
            lanes by_re = AT(factor + at), by_im = AT(factor + at + 4);
            AT(out + at) = re * by_re - im * by_im + (AT(plus + at) - AT(minus + at));
            AT(out + at + 4) = re * by_im + im * by_re + (AT(plus + at + 4) - AT(minus + at + 4));
        }
}

/* Add the rows to `transformed` and, times the matrix, to `change`. Give that product's sizes. */
INNER void KERNEL(correct)(index_t count, const double *matrix, const double *rows,
                           double *ONLY transformed, double *ONLY change, double *ONLY sizes)
{
    for (index_t i = 0; i < count; i++, rows += 8, transformed += 8, change += 8) {
        lanes size = ZEROS;
        for (int l = 0; l < 8; l += WIDTH) {
            lanes move = TIMES(rows, matrix, l);
            AT(transformed + l) += AT(rows + l);
            AT(change + l) += move;
            size += MAGNITUDES(move);
        }
        sizes[i] = SUM(size);
    }
}

INNER void KERNEL(row_sizes)(index_t count, const double *rows, double *ONLY sizes)
{
    for (index_t i = 0; i < count; i++, rows += 8) {
        lanes size = ZEROS;
        for (int l = 0; l < 8; l += WIDTH) size += MAGNITUDES(AT(rows + l));
        sizes[i] = SUM(size);
    }
}

/* Rows first..stop of the LU factors of four complex matrices, I - scale*jacobian, at once.
 * The diagonal is stored inverted. */
INNER void KERNEL(factor)(const layout_t *given, index_t first, index_t stop,
                          const double *ONLY jacobian, const double *ONLY scales, double *ONLY lu,
                          double *ONLY work)
{
    const layout_t copy = *given, *at = &copy; /* which no store can be taken to change */
    for (index_t i = first; i < stop; i++)
        for (int l = 0; l < 4; l += WIDTH) {
            const double *scale = scales + 8 * at->order[i] + l;
            double *own = work + 8 * i + l;
            for (index_t p = at->starts[i]; p < at->starts[i + 1]; p++) {
                AT(work + 8 * at->columns[p] + l) = -jacobian[p] * AT(scale);
                AT(work + 8 * at->columns[p] + l + 4) = -jacobian[p] * AT(scale + 4);
            }
            AT(own) += 1.0;
            for (index_t p = at->starts[i]; p < at->diagonal[i]; p++) {
                const index_t k = at->columns[p], end = at->starts[k + 1];
                const double *pivot = lu + 8 * at->diagonal[k] + l, *entry = work + 8 * k + l;
                lanes re = AT(entry) * AT(pivot) - AT(entry + 4) * AT(pivot + 4);
                lanes im = AT(entry) * AT(pivot + 4) + AT(entry + 4) * AT(pivot);
                AT(lu + 8 * p + l) = re;
                AT(lu + 8 * p + l + 4) = im;
                for (index_t q = at->diagonal[k] + 1; q < end; q++)
                    SUBTRACT_PRODUCT(work + 8 * at->columns[q] + l, re, im, lu + 8 * q + l);
            }
            for (index_t p = at->diagonal[i] + 1; p < at->starts[i + 1]; p++) {
                AT(lu + 8 * p + l) = AT(work + 8 * at->columns[p] + l);
                AT(lu + 8 * p + l + 4) = AT(work + 8 * at->columns[p] + l + 4);
            }
            lanes re = WHERE_SMALL(MAGNITUDES(AT(own)) + MAGNITUDES(AT(own + 4)), AT(own));
            lanes inverse = 1.0 / (re * re + AT(own + 4) * AT(own + 4));
            AT(lu + 8 * at->diagonal[i] + l) = re * inverse;
            AT(lu + 8 * at->diagonal[i] + l + 4) = -AT(own + 4) * inverse;
        }
}

/* Solve with those factors, in place. */
INNER void KERNEL(substitute)(const layout_t *given, const double *ONLY lu, double *ONLY x,
                              double *ONLY work)
{
    const layout_t copy = *given, *at = &copy;
    for (int l = 0; l < 4; l += WIDTH) {
        for (index_t i = 0; i < at->size; i++) {
            lanes re = AT(x + 8 * at->order[i] + l), im = AT(x + 8 * at->order[i] + l + 4);
            for (index_t p = at->starts[i], end = at->diagonal[i]; p < end; p++) {
                const double *a = lu + 8 * p + l, *b = work + 8 * at->columns[p] + l;
                re -= AT(a) * AT(b) - AT(a + 4) * AT(b + 4);
                im -= AT(a) * AT(b + 4) + AT(a + 4) * AT(b);
            }
            AT(work + 8 * i + l) = re;
            AT(work + 8 * i + l + 4) = im;
        }
        for (index_t i = at->size - 1; i >= 0; i--) {
            const double *pivot = lu + 8 * at->diagonal[i] + l;
            double *out = x + 8 * at->order[i] + l;
            lanes re = AT(work + 8 * i + l), im = AT(work + 8 * i + l + 4);
            for (index_t p = at->starts[i + 1] - 1, end = at->diagonal[i]; p > end; p--) {
                const double *a = lu + 8 * p + l, *b = work + 8 * at->columns[p] + l;
                re -= AT(a) * AT(b) - AT(a + 4) * AT(b + 4);
                im -= AT(a) * AT(b + 4) + AT(a + 4) * AT(b);
            }
            AT(out) = AT(work + 8 * i + l) = re * AT(pivot) - im * AT(pivot + 4);
            AT(out + 4) = AT(work + 8 * i + l + 4) = re * AT(pivot + 4) + im * AT(pivot);
        }
    }
}

/* Push a value into the fading sums of `rows` rows, and weigh each row's sums by two rules. */
#define CONVOLVE(rows)                                                                             \
    lanes one[4] = {ZEROS, ZEROS, ZEROS, ZEROS}, two[4] = {ZEROS, ZEROS, ZEROS, ZEROS};            \
    for (index_t k = 0; k < terms; k += WIDTH) {                                                   \
        lanes keep = AT(kept + k), by_one = AT(weights + k), by_two = AT(weights + terms + k);     \
        for (int r = 0; r < (rows); r++) {                                                         \
            lanes sum = keep * AT(sums + r * terms + k) + values[i + r];                           \
            AT(sums + r * terms + k) = sum;                                                        \
            one[r] += by_one * sum;                                                                \
            two[r] += by_two * sum;                                                                \
        }                                                                                          \
    }

INNER void KERNEL(convolve)(index_t count, index_t terms, const double *ONLY kept,
                            const double *ONLY weights, double *ONLY sums,
                            const double *ONLY values, double *ONLY first, double *ONLY second)
{
    index_t i = 0;
    for (; i + 4 <= count; i += 4, sums += 4 * terms) {
        CONVOLVE(4)
        FOUR_SUMS(first + i, one);
        FOUR_SUMS(second + i, two);
    }
    for (; i < count; i++, sums += terms) {
        CONVOLVE(1)
        first[i] = SUM(one[0]);
        second[i] = SUM(two[0]);
    }
}

/* Add to each of two vectors its own weighted sum of the same five. */
INNER void KERNEL(add_weighted)(index_t count, const double *const *vectors, const double *weights,
                                double *first, double *second)
{
    index_t i = 0;
    for (; i + WIDTH <= count; i += WIDTH) {
        lanes one = ZEROS, two = ZEROS;
        for (int v = 0; v < 5; v++) {
            one += weights[v] * AT(vectors[v] + i);
            two += weights[5 + v] * AT(vectors[v] + i);
        }
        AT(first + i) += one;
        AT(second + i) += two;
    }
    for (; i < count; i++) {
        double one = 0, two = 0;
        for (int v = 0; v < 5; v++) {
            one += weights[v] * vectors[v][i];
            two += weights[5 + v] * vectors[v][i];
        }
        first[i] += one;
        second[i] += two;
    }
}

/* out = base + factor*x. */
INNER void KERNEL(add_product)(index_t count, const double *base, const double *factor, const double *x,
                               double *out)
{
    index_t i = 0;
    for (; i + WIDTH <= count; i += WIDTH) AT(out + i) = AT(base + i) + AT(factor + i) * FRESH(x + i);
    for (; i < count; i++) out[i] = base[i] + factor[i] * x[i];
}

/* Store a node's y, its rise and gain*f. Return what is remarkable about it, as flags. */
INNER int KERNEL(keep_node)(index_t count, const double *y, const double *f, const double *gain,
                            const double *old_y, const double *old_rise, double *ONLY rise,
                            double *ONLY out, double *ONLY rate)
{
    long long flags = 0;
    for (index_t i = 0; i < count; i++) {
        out[i] = y[i] + 0.0; /* a plain copy would be split off into a call */
        rise[i] = y[i] - old_y[i];
        rate[i] = gain[i] * f[i];
        flags |= (fabs(y[i]) + fabs(f[i]) <= DBL_MAX ? 0LL : NOT_FINITE)
                 | (y[i] < 0 ? NEGATIVE : 0LL) | (rise[i] * old_rise[i] < 0 ? TURNED : 0LL);
    }
    return (int)flags;
}

/* out = x*matrix, plus `start` if there is one. The matrix's `width` is a multiple of 4. */
INNER void KERNEL(accumulate)(index_t count, index_t width, const double *x, const double *matrix,
                              const double *start, double *out)
{
    for (index_t k = 0; k < width; k += WIDTH) {
        lanes sums[4] = {ZEROS, ZEROS, ZEROS, ZEROS};
        index_t i = 0;
        for (; i + 4 <= count; i += 4)
            for (int r = 0; r < 4; r++) sums[r] += x[i + r] * AT(matrix + (i + r) * width + k);
        for (; i < count; i++) sums[0] += x[i] * AT(matrix + i * width + k);
        lanes sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        if (start) sum += AT(start + k);
        AT(out + k) = sum;
    }
}
