/* All that depends on the compiler, the processor or the operating system. */

#include <float.h>
#include <math.h>
#include <string.h>
#include <time.h>

typedef Py_ssize_t index_t;

/* Where the entries of a sparse matrix and of its LU factors are, by rows in pivot order. */
typedef struct {
    index_t size;
    const index_t *order, *starts, *diagonal, *columns;
} layout_t;

/* Rows are never exchanged. Raising a pivot costs a Newton iteration at most, and no accuracy. */
#define SMALLEST_PIVOT 1e-8

#if defined(__GNUC__) && !defined(FRACFRAME_SCALAR)
typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define WIDTH 4
#define ZEROS {0.0, 0.0, 0.0, 0.0}
#define SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
typedef long long lane_bits __attribute__((vector_size(32)));
#define MAGNITUDES(v) ((lanes)((lane_bits)(v) & 0x7fffffffffffffffLL))
#define IS_SMALL(size) ((lane_bits)((size) < SMALLEST_PIVOT))
#define WHERE_SMALL(size, v) \
    ((lanes)((IS_SMALL(size) & (lane_bits)((lanes)ZEROS + SMALLEST_PIVOT)) | (~IS_SMALL(size) & (lane_bits)(v))))
/* Values that were just stored one by one. A wide load would wait for all the stores to finish. */
#define ONE(pointer) (*(const volatile double *)(pointer))
#define FRESH(p) ((lanes){ONE(p), ONE((p) + 1), ONE((p) + 2), ONE((p) + 3)})
#define PAIRS(a, b) ((lanes){(a)[0], (b)[0], (a)[2], (b)[2]} + (lanes){(a)[1], (b)[1], (a)[3], (b)[3]})
#define FOUR_SUMS(out, v)                                                                       \
    do {                                                                                        \
        lanes a = PAIRS((v)[0], (v)[1]), b = PAIRS((v)[2], (v)[3]);                             \
        AT(out) = (lanes){a[0], a[1], b[2], b[3]} + (lanes){a[2], a[3], b[0], b[1]};            \
    } while (0)
#else
typedef double lanes;
#define WIDTH 1
#define ZEROS 0.0
#define SUM(v) (v)
#define MAGNITUDES(v) fabs(v)
#define WHERE_SMALL(size, v) ((size) < SMALLEST_PIVOT ? SMALLEST_PIVOT : (v))
#define FRESH(p) (*(p))
#define FOUR_SUMS(out, v) memcpy(out, v, 4 * sizeof(double))
#endif

#define ONLY __restrict
#define NOT_FINITE 1LL
#define NEGATIVE 2LL
#define TURNED 4LL

#define AT(pointer) (*(lanes *)(pointer))
#define SUBTRACT_PRODUCT(target, re, im, other)                 \
    do {                                                        \
        double *from = (target);                                \
        lanes other_re = AT(other), other_im = AT((other) + 4); \
        AT(from) = AT(from) - re * other_re + im * other_im;    \
        AT(from + 4) = AT(from + 4) - re * other_im - im * other_re; \
    } while (0)

#define INNER static
#define KERNEL(name) name##_portable
#include "vector.h"
#undef INNER
#undef KERNEL

static int use_avx2 = 0;

#if defined(__GNUC__) && defined(__x86_64__)
#define INNER __attribute__((target("avx2,fma"))) static
#define KERNEL(name) name##_avx2
#include "vector.h"
#define CHOSEN(name) (use_avx2 ? name##_avx2 : name##_portable)
#define HAS_AVX2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define CHOSEN(name) name##_portable
#define HAS_AVX2() 0
#endif

/* Dying exponentials pass through the subnormal numbers, which are slow on x86. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
static unsigned flush_subnormals(void)
{
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8000);
    return before;
}
static void restore_subnormals(unsigned before) { _mm_setcsr(before); }
#else
static unsigned flush_subnormals(void) { return 0; }
static void restore_subnormals(unsigned before) { (void)before; }
#endif

static double wall_seconds(void)
{
#ifdef _WIN32
    return (double)clock() / CLOCKS_PER_SEC;
#else
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
#endif
}
