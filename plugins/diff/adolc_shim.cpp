// Replays a straight-line program on adoubles, and runs ADOL-C's drivers on the tape at each stage.
#include <adolc/adolc.h>

#include <algorithm>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

// In the order of OPERATIONS in adolc_evaluator.py.
enum Operation {
  VARIABLE, DATUM, SELECT, POWER,
  ADD, SUB, MUL, DIV,
  NEG, SQRT, EXP, LOG, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, ASINH, ACOSH, ATANH, ERF
};

// Operands are earlier steps. `column` is a place in a stage's variables or data.
struct Step { int operation, a, b, column; };
struct Sizes { int steps, variables, outputs, data, switches, stages; };

const short TAG = 31000;

adouble compute(const Step& step, const std::vector<adouble>& values, const double* data) {
  const adouble &a = values[step.a], &b = values[step.b];
  switch (step.operation) {
    case SELECT: return data[step.column] != 0 ? a : b;
    case POWER: return pow(a, data[step.column]);
    case ADD: return a + b;
    case SUB: return a - b;
    case MUL: return a * b;
    case DIV: return a / b;
    case NEG: return -a;
    case SQRT: return sqrt(a);
    case EXP: return exp(a);
    case LOG: return log(a);
    case SIN: return sin(a);
    case COS: return cos(a);
    case TAN: return tan(a);
    case ASIN: return asin(a);
    case ACOS: return acos(a);
    case ATAN: return atan(a);
    case SINH: return sinh(a);
    case COSH: return cosh(a);
    case ASINH: return asinh(a);
    case ACOSH: return acosh(a);
    case ATANH: return atanh(a);
    case ERF: return erf(a);
  }
  throw std::invalid_argument("unknown operation");
}

// The branch not taken stays off the tape, so that its NaN cannot spread.
std::vector<char> needed_steps(const Sizes& n, const Step* steps, const int* outputs, const double* data) {
  std::vector<char> needed(n.steps);
  for (int i = 0; i < n.outputs; ++i) needed[outputs[i]] = 1;
  for (int i = n.steps - 1; i >= 0; --i) {
    const Step& step = steps[i];
    if (!needed[i] || step.operation <= DATUM) continue;
    if (step.operation == SELECT) needed[data[step.column] != 0 ? step.a : step.b] = 1;
    else needed[step.a] = needed[step.b] = 1;
  }
  return needed;
}

// Tapes the program, and gives the columns of the data that became the tape's parameters.
std::vector<int> record(const Sizes& n, const Step* steps, const int* outputs, const double* z, const double* data) {
  const std::vector<char> needed = needed_steps(n, steps, outputs, data);
  // A buffer that overflows spills into files. Sweeps save every location that any tape has used.
  static unsigned room = 0;
  room = std::max(room, 64u * (n.steps + n.outputs) + 4096);
  std::vector<int> parameters;
  trace_on(TAG, 0, room, room, room, room);
  {
    std::vector<adouble> values(n.steps), results(n.outputs);
    for (int i = 0; i < n.steps; ++i) {
      const Step& step = steps[i];
      if (step.operation == VARIABLE) {
        values[i] <<= z[step.column];
      } else if (needed[i] && step.operation == DATUM) {
        values[i] = mkparam(data[step.column]);
        parameters.push_back(step.column);
      } else if (needed[i]) {
        values[i] = compute(step, values, data);
      }
    }
    // Copies, because a reverse sweep keeps only one weight of an adouble that is a dependent twice.
    for (int i = 0; i < n.outputs; ++i) results[i] = values[outputs[i]];
    double unused;
    for (adouble& result : results) result >>= unused;
  }
  trace_off();
  return parameters;
}

int write_jacobian(const Sizes& n, const double* z, double* out) {
  std::vector<double*> rows(n.outputs);
  for (int i = 0; i < n.outputs; ++i) rows[i] = out + i * n.variables;
  return jacobian(TAG, n.outputs, n.variables, z, rows.data());
}

int write_hessian(const Sizes& n, double* z, double* weights, double* out) {
  std::vector<double> direction(n.variables);
  int status = 0;
  for (int i = 0; i < n.variables && status >= 0; ++i) {
    direction[i] = 1;
    status = lagra_hess_vec(TAG, n.outputs, n.variables, z, direction.data(), weights, out + i * n.variables);
    direction[i] = 0;
  }
  return status;
}

}  // namespace

// Each stage's Jacobian; or, with `weights`, the Hessian of the weighted outputs. The tape is recorded
// again wherever one of the `switches` among the data changes. Gives null, or what went wrong.
extern "C" const char* docp_sweep(const Sizes* sizes, const Step* steps, const int* outputs, const int* switches,
                                  double* variables, const double* table, double* weights, double* out) {
  static std::string failure;
  const Sizes& n = *sizes;
  try {
    std::vector<int> columns;
    std::vector<double> parameters;
    for (long k = 0; k < n.stages; ++k) {
      double* z = variables + k * n.variables;
      const double* data = table + k * n.data;
      const auto changed = [&](int column) { return data[column] != data[column - n.data]; };
      if (k == 0 || std::any_of(switches, switches + n.switches, changed)) {
        columns = record(n, steps, outputs, z, data);
      } else if (!columns.empty()) {
        parameters.clear();
        for (int column : columns) parameters.push_back(data[column]);
        set_param_vec(TAG, parameters.size(), parameters.data());
      }
      const int status = weights ? write_hessian(n, z, weights + k * n.outputs, out + k * n.variables * n.variables)
                                 : write_jacobian(n, z, out + k * n.outputs * n.variables);
      if (status < 0) throw std::runtime_error("a driver returned " + std::to_string(status));
    }
    return nullptr;
  } catch (const std::exception& error) {
    failure = error.what();
  } catch (...) {
    failure = "an unknown exception";
  }
  return failure.c_str();
}
