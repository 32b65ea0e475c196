#include "driver/api.h"

#include <dlfcn.h>

#include <cstdio>
#include <cstdlib>
#include <mutex>

namespace {

struct Error {
  CUresult code;
  const char* name;
};

const std::map<Fault::Kind, Error> ERRORS = {
    {Fault::bad_ptx, {CUDA_ERROR_INVALID_PTX, "CUDA_ERROR_INVALID_PTX"}},
    {Fault::bad_launch, {CUDA_ERROR_INVALID_VALUE, "CUDA_ERROR_INVALID_VALUE"}},
    {Fault::stray_access, {CUDA_ERROR_ILLEGAL_ADDRESS, "CUDA_ERROR_ILLEGAL_ADDRESS"}},
    {Fault::misaligned_access, {CUDA_ERROR_MISALIGNED_ADDRESS, "CUDA_ERROR_MISALIGNED_ADDRESS"}},
    {Fault::divergence, {CUDA_ERROR_LAUNCH_FAILED, "CUDA_ERROR_LAUNCH_FAILED"}},
    {Fault::unsupported, {CUDA_ERROR_NOT_SUPPORTED, "CUDA_ERROR_NOT_SUPPORTED"}},
};

std::recursive_mutex lock;
thread_local std::string last_reason;

}  // namespace

CUresult guarded(const std::function<void()>& work) {
  const std::lock_guard held(lock);
  try {
    work();
    return CUDA_SUCCESS;
  } catch (const Fault& fault) {
    last_reason = std::string("simulated GPU: ") + fault.what();
    std::fprintf(stderr, "%s\n", last_reason.c_str());
    return ERRORS.at(fault.kind).code;
  }
}

int setting(const char* name, int otherwise) {
  const char* text = std::getenv(name);
  return text ? std::atoi(text) : otherwise;
}

CUresult cuGetErrorName(CUresult code, const char** name) {
  *name = "CUDA_ERROR_UNKNOWN";
  for (const auto& [kind, error] : ERRORS)
    if (error.code == code) *name = error.name;
  return CUDA_SUCCESS;
}

// XLA puts this into the exception that Python sees.
CUresult cuGetErrorString(CUresult, const char** reason) {
  *reason = last_reason.c_str();
  return CUDA_SUCCESS;
}

// NVIDIA's bindings for Python find every entry point this way, by its name without a version.
CUresult cuGetProcAddress(const char* name, void** function, int, cuuint64_t, CUdriverProcAddressQueryResult* status) {
  static void* const library = dlopen("libcuda.so.1", RTLD_LAZY);
  *function = dlsym(library, (std::string(name) + "_v2").c_str());
  if (!*function) *function = dlsym(library, name);
  if (status) *status = *function ? CU_GET_PROC_ADDRESS_SUCCESS : CU_GET_PROC_ADDRESS_SYMBOL_NOT_FOUND;
  return CUDA_SUCCESS;
}
