/* The Newton system of ../varying.py: laid out, factorised and solved. */
#include "binding.h"

/* A checked copy of (rows, columns). */
static struct pattern read_pattern(struct owner *owner, PyObject *pair, int height, int width)
{
    struct pattern pattern = {0};
    require(owner, PyTuple_Check(pair) && PyTuple_GET_SIZE(pair) == 2);
    if (owner->failed)
        return pattern;
    const Py_ssize_t count = PyObject_Length(PyTuple_GET_ITEM(pair, 0));
    require(owner, count >= 0 && count < INT_MAX);
    pattern.count = (int)count;
    pattern.rows = copy_of(owner, PyTuple_GET_ITEM(pair, 0), 'i', count);
    pattern.columns = copy_of(owner, PyTuple_GET_ITEM(pair, 1), 'i', count);
    require_rows(owner, pattern.rows, pattern.count, height);
    require_rows(owner, pattern.columns, pattern.count, width);
    return pattern;
}

/* varying(inputs, states, rows, stages, *the three patterns, owners, pushes, F, H, D) */
PyObject *make_varying(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    int inputs, states, rows, stages;
    PyObject *dynamics, *hessian, *constraints, *owners, *pushes, *F, *H, *D;
    if (!PyArg_ParseTuple(arguments, "iiiiOOOOOOOO", &inputs, &states, &rows, &stages, &dynamics,
                          &hessian, &constraints, &owners, &pushes, &F, &H, &D))
        return NULL;
    const int largest_size = 1 << 20;
    if (inputs < 1 || states < 1 || rows < 0 || stages < 1 || inputs > largest_size ||
        states > largest_size || stages > largest_size)
        return PyErr_Format(PyExc_ValueError, MISFIT);
    struct owner *owner = new_owner(NULL);
    if (!owner)
        return NULL;
    struct varying *system = &owner->varying;
    const int width = inputs + states;
    system->inputs = inputs, system->states = states, system->rows = rows, system->stages = stages;
    system->dynamics = read_pattern(owner, dynamics, states, width);
    system->hessian = read_pattern(owner, hessian, width, width);
    system->constraints = read_pattern(owner, constraints, rows, width);
    system->owners = copy_of(owner, owners, 'i', width);
    system->pushes = copy_of(owner, pushes, 'i', system->constraints.count);
    system->F = borrow(owner, F, 'd', area(stages, system->dynamics.count), false);
    system->H = borrow(owner, H, 'd', area(stages + 1, system->hessian.count), false);
    system->D = borrow(owner, D, 'd', area(stages + 1, system->constraints.count), false);

    const size_t stride = system->stride = round_up(width, TILE);
    /* A transposition reads whole tiles, and so a few rows past the last. */
    system->factors = allocate(owner, (area(stages + 1, width) + TILE) * stride, sizeof(double));
    system->lowers = allocate(owner, area(stages, inputs) * stride, sizeof(double));
    system->sides = allocate(owner, area(stages + 1, width), sizeof(double));
    system->product = allocate(owner, stride * stride, sizeof(double));
    system->turned = allocate(owner, stride * stride, sizeof(double));
    system->swaps = allocate(owner, area(stages, inputs), sizeof(int));
    return finish_owner(owner, VARYING);
}

/* factor_varying(system, weights, shifts, part) */
PyObject *factor_varying_system(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *capsule, *given[2];
    int part, failed = 0;
    if (!PyArg_ParseTuple(arguments, "OOOi", &capsule, given, given + 1, &part))
        return NULL;
    struct owner *owner = PyCapsule_GetPointer(capsule, VARYING), call = {0};
    if (!owner || !is_idle(owner))
        return NULL;
    const struct varying *system = &owner->varying;
    const double *weights = borrow(&call, given[0], 'd', area(system->stages + 1, system->rows), 0);
    const double *shifts = borrow(&call, given[1], 'd', system->inputs + system->states, false);
    require(&call, part >= WHOLE && part <= OWN);
    if (!call.failed) {
        const struct suspended saved = begin_solve(owner);
        failed = core->factor_varying(system, weights, shifts, part);
        end_solve(owner, saved);
    }
    return end_call(&call) ? PyLong_FromLong(failed) : NULL;
}

/* solve_varying(system, residual, pulls, step) */
PyObject *solve_varying_system(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *capsule, *given[3];
    if (!PyArg_ParseTuple(arguments, "OOOO", &capsule, given, given + 1, given + 2))
        return NULL;
    struct owner *owner = PyCapsule_GetPointer(capsule, VARYING), call = {0};
    if (!owner || !is_idle(owner))
        return NULL;
    const struct varying *system = &owner->varying;
    const size_t rows = area(system->stages + 1, system->rows);
    const size_t size = area(system->stages + 1, system->inputs + system->states) +
                        area(system->stages, system->states) + rows;
    const double *residual = borrow(&call, given[0], 'd', size, false);
    const double *pulls = borrow(&call, given[1], 'd', rows, false);
    double *step = borrow(&call, given[2], 'd', size, true);
    if (!call.failed) {
        const struct suspended saved = begin_solve(owner);
        core->solve_varying(system, residual, pulls, step);
        end_solve(owner, saved);
    }
    return end_call(&call) ? Py_NewRef(Py_None) : NULL;
}
