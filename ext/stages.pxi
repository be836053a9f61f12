# Stage rows: 8 numbers for a state. They are its values at the stages or, in the eigenbasis of
# the Runge-Kutta matrix, the real and then the imaginary parts of 4 complex values.

cdef enum:
    COMPLEX = 4  # of conjugate eigenvalues
    MIDDLE = 4  # the stage that stands for the whole step


cdef inline void multiply_row(const double* by, double* row) noexcept nogil:
    cdef int j
    for j in range(4):
        row[j], row[4 + j] = (
            row[j] * by[j] - row[4 + j] * by[4 + j], row[j] * by[4 + j] + row[4 + j] * by[j]
        )


cdef inline void invert_row(const double* row, double* out) noexcept nogil:
    cdef int j
    cdef double size, re, im
    for j in range(4):
        size = fabs(row[j]) + fabs(row[4 + j])  # the square itself may underflow
        re, im = row[j] / size, row[4 + j] / size
        size *= re * re + im * im
        out[j], out[4 + j] = re / size, -im / size


cdef inline double dot_row(const double* a, const double* b) noexcept nogil:
    return (
        (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])
        + (a[4] * b[4] + a[5] * b[5]) + (a[6] * b[6] + a[7] * b[7])
    )


cdef inline double row_size(const double* a) noexcept nogil:
    return (
        ((fabs(a[0]) + fabs(a[4])) + (fabs(a[2]) + fabs(a[6])))
        + ((fabs(a[1]) + fabs(a[5])) + (fabs(a[3]) + fabs(a[7])))
    )


@cython.final
cdef class Tableau:
    """The method's constants. Matrices act on stage rows from the right."""

    cdef double[STAGES] nodes, eigenvalues, last, defect, transformed_defect, leading
    cdef double[STAGES * STAGES] forward, backward

    def __init__(self, nodes, eigenvalues, forward, backward, defect):
        self.nodes, self.eigenvalues, self.defect = nodes, eigenvalues, defect
        self.forward, self.backward = forward.ravel(), backward.ravel()
        self.last, self.transformed_defect = backward[:, STAGES - 1], backward @ defect
        leading_coefficients(self.nodes, self.leading)
