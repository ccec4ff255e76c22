/* The module and its calls per tick.
 *
 * A solve returns a status, or None if a caller's vector is UNSUITABLE. Python then converts the
 * vector, or raises the error that names it. */
#include "binding.h"

#include <math.h>
#include <time.h>

const struct core *core = &portable_core;

double monotonic_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

bool is_idle(const struct owner *owner)
{
    if (owner->busy)
        PyErr_SetString(PyExc_RuntimeError, "another thread is solving in this workspace");
    return !owner->busy;
}

/* Release the GIL. Influence that fades along a chain ends in subnormal numbers, which take some
 * x86 processors a hundred cycles each, so those are flushed to zero meanwhile. */
struct suspended begin_solve(struct owner *owner)
{
    owner->busy = true;
    struct suspended saved = {PyEval_SaveThread(), 0};
#ifdef HAVE_AVX2_CORE
    saved.float_mode = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(saved.float_mode | 0x8000);
#endif
    return saved;
}

void end_solve(struct owner *owner, struct suspended saved)
{
#ifdef HAVE_AVX2_CORE
    __builtin_ia32_ldmxcsr(saved.float_mode);
#endif
    PyEval_RestoreThread(saved.thread);
    owner->busy = false;
}

/* None rather than a number, which could be taken for an index into the statuses. */
static PyObject *outcome(int status)
{
    if (status < 0)
        Py_RETURN_NONE;
    return PyLong_FromLong(status);
}

static bool has_arguments(Py_ssize_t count, Py_ssize_t expected)
{
    if (count != expected)
        PyErr_Format(PyExc_TypeError, "expected %zd arguments, got %zd", expected, count);
    return count == expected;
}

static void release_views(Py_buffer *views, int count)
{
    for (int i = 0; i < count; i++)
        PyBuffer_Release(&views[i]);
}

/* View `count` vectors of the given lengths. The last one is the record, and is written to. */
static bool get_vectors(PyObject *const *arrays, const size_t *lengths, Py_buffer *views, int count)
{
    for (int i = 0; i < count; i++) {
        const bool viewed = get_view(arrays[i], &views[i], 'd', lengths[i], i == count - 1);
        if (!viewed || views[i].ndim != 1) {
            release_views(views, i + viewed);
            return false;
        }
    }
    return true;
}

/* The workspace of a call that ends in (iterations, seconds), with that budget set. */
static struct owner *idle_workspace(PyObject *const *arguments, Py_ssize_t count)
{
    const long iterations = PyLong_AsLong(arguments[count - 2]);
    const double seconds = PyFloat_AsDouble(arguments[count - 1]);
    struct owner *owner = PyErr_Occurred() ? NULL : PyCapsule_GetPointer(arguments[0], WORKSPACE);
    if (!owner || !is_idle(owner))
        return NULL;
    owner->workspace.max_iterations = iterations < INT_MAX ? (int)iterations : INT_MAX;
    owner->workspace.deadline = seconds < INFINITY ? monotonic_seconds() + seconds : INFINITY;
    return owner;
}

static struct owner *front_for(const struct owner *workspace, PyObject *capsule, const char *name)
{
    struct owner *front = workspace ? PyCapsule_GetPointer(capsule, name) : NULL;
    if (front && front->parent != workspace->parent) {
        PyErr_SetString(PyExc_ValueError, "the front belongs to other matrices");
        return NULL;
    }
    return front;
}

/* solve(workspace, q, lower, upper, record, unit, iterations, seconds) */
static PyObject *solve(PyObject *Py_UNUSED(module), PyObject *const *arguments, Py_ssize_t count)
{
    if (!has_arguments(count, 8))
        return NULL;
    const double unit = PyFloat_AsDouble(arguments[5]);
    struct owner *owner = PyErr_Occurred() ? NULL : idle_workspace(arguments, count);
    if (!owner)
        return NULL;
    struct workspace *work = &owner->workspace;
    const size_t variables = work->matrices->variables, rows = work->matrices->rows;
    const size_t lengths[] = {variables, rows, rows, HEADER + variables + rows};
    Py_buffer views[4];
    if (!get_vectors(arguments + 1, lengths, views, 4))
        return PyErr_Format(PyExc_ValueError, "the vectors do not fit the matrices");
    work->unit = unit;
    const struct suspended saved = begin_solve(owner);
    const int status = core->solve(work, views[0].buf, views[1].buf, views[2].buf, views[3].buf);
    end_solve(owner, saved);
    release_views(views, 4);
    return outcome(status);
}

/* solve_inequalities(workspace, front, q, d, record, iterations, seconds) */
static PyObject *solve_inequalities(PyObject *Py_UNUSED(module), PyObject *const *arguments,
                                    Py_ssize_t count)
{
    struct owner *owner = has_arguments(count, 7) ? idle_workspace(arguments, count) : NULL;
    const struct owner *holder = owner ? front_for(owner, arguments[1], INEQUALITY_FRONT) : NULL;
    if (!holder)
        return NULL;
    const struct inequality_front *front = &holder->inequalities;
    struct workspace *work = &owner->workspace;
    const size_t variables = work->matrices->variables;
    const size_t lengths[] = {variables, front->rows, HEADER + variables + front->rows};
    Py_buffer views[3];
    if (!get_vectors(arguments + 2, lengths, views, 3))
        return outcome(UNSUITABLE);
    const struct suspended saved = begin_solve(owner);
    const int status =
        core->solve_inequalities(work, front, views[0].buf, views[1].buf, views[2].buf);
    end_solve(owner, saved);
    release_views(views, 3);
    return outcome(status);
}

/* View those of the four terms that are not None, and return how many, or -1 with an exception. */
static int get_terms(PyObject *tuple, const struct matrices *matrices, struct terms *terms,
                     Py_buffer *views)
{
    const double **targets[] = {&terms->q, &terms->offset, &terms->lower, &terms->upper};
    bool suitable = PyTuple_Check(tuple) && PyTuple_GET_SIZE(tuple) == 4;
    int viewed = 0;
    for (int i = 0; suitable && i < 4; i++) {
        PyObject *term = PyTuple_GET_ITEM(tuple, i);
        const size_t length = i ? matrices->rows : matrices->variables;
        *targets[i] = NULL;
        if (term != Py_None && (suitable = get_view(term, &views[viewed], 'd', length, false)))
            *targets[i] = views[viewed++].buf;
    }
    if (suitable)
        return viewed;
    release_views(views, viewed);
    PyErr_SetString(PyExc_ValueError, "a term must be None or contiguous doubles of full length");
    return -1;
}

/* step(workspace, front, x, terms, record, iterations, seconds) */
static PyObject *step(PyObject *Py_UNUSED(module), PyObject *const *arguments, Py_ssize_t count)
{
    struct owner *owner = has_arguments(count, 7) ? idle_workspace(arguments, count) : NULL;
    const struct owner *holder = owner ? front_for(owner, arguments[1], PARAMETRIC_FRONT) : NULL;
    if (!holder)
        return NULL;
    const struct parametric_front *front = &holder->parametric;
    const size_t parameters = front->parameters, limits = 4 * (size_t)front->channels;
    const struct matrices *matrices = owner->workspace.matrices;
    const size_t answer = (size_t)matrices->variables + matrices->rows;
    const size_t lengths[] = {parameters, HEADER + front->outputs + parameters + limits + answer};
    Py_buffer views[6];
    if (!get_vectors((PyObject *[]){arguments[2], arguments[4]}, lengths, views, 2))
        return outcome(UNSUITABLE);
    struct terms terms;
    const int viewed = get_terms(arguments[3], matrices, &terms, views + 2);
    if (viewed < 0) {
        release_views(views, 2);
        return NULL;
    }

    /* Copied under the GIL, so that another thread cannot change them half way. */
    double *record = views[1].buf, *x = record + HEADER + front->outputs;
    memcpy(x, views[0].buf, parameters * sizeof(double));
    memcpy(x + parameters, front->limits, limits * sizeof(double));
    bool finite = true;
    for (size_t i = 0; i < parameters; i++)
        finite &= isfinite(x[i]) != 0;
    int status = UNSUITABLE;
    if (finite) {
        const struct suspended saved = begin_solve(owner);
        status = core->step(&owner->workspace, front, &terms, record);
        end_solve(owner, saved);
    }
    release_views(views, 2 + viewed);
    return outcome(status);
}

/* set_limits(front, split, *six vectors or None) copies all of them and returns True, or none.
 * They are the lower and upper limits of the channels before `split`, then all four kinds of
 * limit of the channels from there on. */
static PyObject *set_limits(PyObject *Py_UNUSED(module), PyObject *const *arguments,
                            Py_ssize_t count)
{
    if (!has_arguments(count, 8))
        return NULL;
    const long split = PyLong_AsLong(arguments[1]);
    struct owner *owner =
        PyErr_Occurred() ? NULL : PyCapsule_GetPointer(arguments[0], PARAMETRIC_FRONT);
    if (!owner)
        return NULL;
    const long channels = owner->parametric.channels;
    if (split < 0 || split > channels)
        return PyErr_Format(PyExc_ValueError, "split must be between 0 and %ld", channels);
    Py_buffer views[6];
    double *targets[6];
    int viewed = 0;
    bool suitable = true;
    for (int i = 0; suitable && i < 6; i++) {
        const long length = i < 2 ? split : channels - split;
        if (arguments[2 + i] == Py_None)
            continue;
        if (!(suitable = get_view(arguments[2 + i], &views[viewed], 'd', length, false)))
            break;
        const double *values = views[viewed].buf;
        suitable = views[viewed].ndim == 1;
        for (long j = 0; j < length; j++)
            suitable &= !isnan(values[j]);
        targets[viewed++] =
            owner->parametric.limits + (i < 2 ? i * channels : (i - 2) * channels + split);
    }
    for (int i = 0; suitable && i < viewed; i++)
        memmove(targets[i], views[i].buf, views[i].len);
    release_views(views, viewed);
    return PyBool_FromLong(suitable);
}

/* apply_map(map, array) */
static PyObject *apply_map(PyObject *Py_UNUSED(module), PyObject *const *arguments,
                           Py_ssize_t count)
{
    const struct owner *owner =
        has_arguments(count, 2) ? PyCapsule_GetPointer(arguments[0], LINEAR_MAP) : NULL;
    return owner ? apply_linear_map(core, &owner->map, arguments[1]) : NULL;
}

static void choose_core(bool portable)
{
    core = &portable_core;
#ifdef HAVE_AVX2_CORE
    if (!portable && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        core = &avx2_core;
#else
    (void)portable;
#endif
}

static PyObject *use_portable(PyObject *Py_UNUSED(module), PyObject *flag)
{
    choose_core(flag == Py_True);
    Py_RETURN_NONE;
}

static PyObject *instructions(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    return PyUnicode_FromString(core->name);
}

#define FAST(function) (PyCFunction)(void (*)(void))function, METH_FASTCALL

static PyMethodDef functions[] = {
    {"drop_negligible", drop_negligible, METH_VARARGS, "Zero what is far below rounding."},
    {"equilibrate", equilibrate, METH_VARARGS, "Scale M and D in place."},
    {"merge_rows", merge_rows, METH_VARARGS, "Merge parallel rows in place."},
    {"matrices", make_matrices, METH_VARARGS, "Lay out the matrices of a Cache."},
    {"workspace", make_workspace, METH_VARARGS, "Allocate all that a solve needs."},
    {"inequality_front", make_inequality_front, METH_VARARGS, "Describe Du + d <= 0."},
    {"parametric_front", make_parametric_front, METH_VARARGS, "Describe a ParametricAVI."},
    {"linear_map", make_linear_map, METH_VARARGS, "Lay out a LinearMap."},
    {"apply_map", FAST(apply_map), "Check and map a signal."},
    {"solve", FAST(solve), "Solve a scaled problem."},
    {"solve_inequalities", FAST(solve_inequalities), "Solve for q and d."},
    {"step", FAST(step), "Shift the warm start and solve for x."},
    {"set_limits", FAST(set_limits), "Replace limits of a parametric front."},
    {"band", make_band, METH_VARARGS, "Lay out a banded Newton system."},
    {"recursion", make_recursion, METH_VARARGS, "Lay out a stage-wise Newton system."},
    {"factor_system", factor_system, METH_VARARGS, "Factorise M + D' diag(weights) D."},
    {"solve_system", solve_system, METH_VARARGS, "Solve with those factors, in place."},
    {"varying", make_varying, METH_VARARGS, "Lay out a Newton system that varies by stage."},
    {"factor_varying", factor_varying_system, METH_VARARGS, "Factorise it, or a part of it."},
    {"solve_varying", solve_varying_system, METH_VARARGS, "Solve with those factors."},
    {"sides", make_sides, METH_VARARGS, "Describe the bounds of an interior point."},
    {"weigh_sides", weigh_sides, METH_VARARGS, "Sides.weigh, added to a vector."},
    {"pull_sides", pull_sides, METH_VARARGS, "Sides.pull, added to a vector."},
    {"follow_sides", follow_sides, METH_VARARGS, "Sides.follow."},
    {"advance_sides", advance_sides, METH_VARARGS, "Sides.advance."},
    {"propagate", propagate, METH_VARARGS, "Run a linear recurrence, in place."},
    {"use_portable", use_portable, METH_O, "Do without optional instructions, or stop doing so."},
    {"instructions", instructions, METH_NOARGS, "The instruction set in use."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "lqgame_mpc.avi._kernel",
    .m_doc = "The inner loops of cached-newton and structured-newton.",
    .m_size = -1,
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__kernel(void)
{
    choose_core(false);
    return PyModule_Create(&definition);
}
