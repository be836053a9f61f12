# The Mittag-Leffler function E(alpha, beta, z) = sum of z^k / Gamma(alpha k + beta), for real z.
#
# Where that series is long or cancels, E is the inverse Laplace transform of
# s^(alpha - beta) / (s^alpha - z) at time 1. The trapezoidal rule takes it along the parabola
# s = mu (1 + iu)^2, and the error that each pole causes, which is known exactly, is put back.

cdef int MOST_TERMS = 200
cdef double MOST_CANCELLATION = 8  # the terms' sizes, over that of their sum
cdef double NEGLIGIBLE = 1e-18
cdef double NODE_SPACING = 0.11  # for mu = 1
cdef double LARGEST_BETA = 170  # past this in size, Gamma(beta) is no floating-point number
cdef double LARGEST_ALPHA = 1000


def mittag_leffler(const double[::1] alpha, const double[::1] beta, const double[::1] z):
    if not alpha.shape[0] == beta.shape[0] == z.shape[0]:
        raise ValueError("the lengths differ")
    result = np.empty(z.shape[0])
    cdef double[::1] values = result
    cdef Py_ssize_t k
    with nogil:
        for k in range(z.shape[0]):
            values[k] = mittag_leffler_at(alpha[k], beta[k], z[k])
    return result


cdef double mittag_leffler_at(double alpha, double beta, double z) noexcept nogil:
    cdef double value
    if not (0 < alpha <= LARGEST_ALPHA and fabs(beta) <= LARGEST_BETA and z == z):
        return NAN
    if isinf(z):
        return z if z > 0 else 0 if alpha < 2 else NAN
    if alpha == 1 and beta <= 1 and beta == floor(beta):
        return pow(z, 1 - beta) * exp(z)
    cdef double radius = pow(fabs(z), 1 / alpha)  # that of the poles
    if radius <= 2 + alpha + fabs(beta) and series(alpha, beta, z, &value):
        return value
    if z > 0 and isinf(radius):
        return INFINITY
    if z < -2 and beta - alpha < 0.25:  # the leading term in 1/z may vanish, so it is taken out
        return (inverted(alpha, beta - alpha, z, radius) - over_gamma(beta - alpha)) / z
    return inverted(alpha, beta, z, radius)


cdef inline double over_gamma(double x) noexcept nogil:
    return 0 if x <= 0 and x == floor(x) else 1 / tgamma(x)


cdef bint series(double alpha, double beta, double z, double* value) noexcept nogil:
    """Whether it has reached rounding."""
    cdef double term, x, power = 1, sizes = 0
    cdef int k
    value[0] = 0
    for k in range(MOST_TERMS):
        x = alpha * k + beta
        term = power * over_gamma(x)
        if not isfinite(term):
            return False
        value[0] += term
        sizes += fabs(term)
        if z == 0 or (x > 2 and fabs(term) <= NEGLIGIBLE * sizes):
            return alpha > 2 or sizes <= MOST_CANCELLATION * fabs(value[0])
        power *= z
    return False


cdef double inverted(double alpha, double beta, double z, double radius) noexcept nogil:
    # For a large beta, the parabola passes the saddle of the integrand.
    cdef double mu = fmax(1, beta - (alpha if radius > beta else 0))
    cdef double h = NODE_SPACING / sqrt(1 + (mu - 1) / 4)
    cdef double reach = sqrt(radius / mu)
    cdef double offset = 0.5
    if nearest_pole(alpha, z, reach, h, 0) > nearest_pole(alpha, z, reach, h, 0.5):
        offset = 0
    cdef double angle, poles = 0
    cdef int k
    for k in range(pole_count(alpha, z)):
        angle = pole_angle(alpha, z, k)
        poles += (2 if angle else 1) * pole_share(alpha, beta, radius, angle, reach, h, offset)
    return trapezoid(alpha, beta, z, mu, h, offset) + poles


cdef inline int pole_count(double alpha, double z) noexcept nogil:
    """Of those with an angle from 0 up to pi. The others are their conjugates."""
    return <int> ceil((alpha - (z < 0)) / 2)


cdef inline double pole_angle(double alpha, double z, int k) noexcept nogil:
    return M_PI * (2 * k + (z < 0)) / alpha


cdef double nearest_pole(double alpha, double z, double reach, double h,
                         double offset) noexcept nogil:
    """The least distance in u from a node to a pole. Too near, their two parts would cancel."""
    cdef double half, along, least = INFINITY
    cdef int k
    for k in range(pole_count(alpha, z)):
        half = pole_angle(alpha, z, k) / 2
        along = reach * sin(half) / h - offset
        least = fmin(least, hypot(h * (along - floor(along + 0.5)), 1 - reach * cos(half)))
    return least


cdef double pole_share(double alpha, double beta, double radius, double angle, double reach,
                       double h, double offset) noexcept nogil:
    """The real part of its residue over 1 - q. Far right of the parabola q is 0, and left large."""
    cdef double q = exp(2 * M_PI * (1 - reach * cos(angle / 2)) / h)
    cdef double turn = -2 * M_PI * (reach * sin(angle / 2) / h - offset)
    cdef double real = 1 - q * cos(turn), imaginary = -q * sin(turn)
    cdef double across = sin(M_PI / 2 - angle)  # exactly 0 where the function only oscillates
    cdef double size = exp(radius * across) * pow(radius, 1 - beta) / alpha
    cdef double phase = radius * sin(angle) + (1 - beta) * angle
    if not 0 < size < INFINITY:
        size = exp(radius * across + (1 - beta) * log(radius)) / alpha
    if size == 0 or isinf(q) or radius == 0:
        return 0
    return size * cos(phase - atan2(imaginary, real)) / hypot(real, imaginary)


cdef double trapezoid(double alpha, double beta, double z, double mu, double h,
                      double offset) noexcept nogil:
    cdef double u, log_size, angle, raised, real, imaginary, size, phase, value = 0, largest = 0
    cdef double lift = pow(mu, alpha)
    cdef int k = 0
    while True:
        u = h * (k + offset)
        log_size, angle = log1p(u * u), 2 * atan(u)  # of s/mu
        raised = lift * exp(alpha * log_size)
        real, imaginary = cos(alpha * angle) - z / raised, sin(alpha * angle)
        size = exp(-mu * u * u + (0.5 - beta) * log_size) / hypot(real, imaginary)
        phase = 2 * mu * u + (alpha - beta + 0.5) * angle - atan2(imaginary, real)
        value += (2 if u else 1) * size * cos(phase)
        largest = fmax(largest, size)
        if not size > NEGLIGIBLE * largest:
            return value * h / M_PI * exp(mu) * pow(mu, (1 - beta) / 2) * pow(mu, (1 - beta) / 2)
        k += 1
