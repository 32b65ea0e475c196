// The devices and their contexts. Each has the figures of an H100, or with capability 8.6 those of an RTX 3060.
#include <cstdio>
#include <map>
#include <vector>

#include "driver/api.h"

namespace {

thread_local CUcontext current_context;
thread_local std::vector<CUcontext> earlier_contexts;

const std::map<CUdevice_attribute, int> SMALL_CARD = {
    {CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, 28},
    {CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR, 1536},
    {CU_DEVICE_ATTRIBUTE_MAX_BLOCKS_PER_MULTIPROCESSOR, 16},
    {CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN, 99 << 10},
    {CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_MULTIPROCESSOR, 100 << 10},
    {CU_DEVICE_ATTRIBUTE_L2_CACHE_SIZE, 3 << 20},
    {CU_DEVICE_ATTRIBUTE_CLOCK_RATE, 1'777'000},
    {CU_DEVICE_ATTRIBUTE_MEMORY_CLOCK_RATE, 7'501'000},
    {CU_DEVICE_ATTRIBUTE_GLOBAL_MEMORY_BUS_WIDTH, 192},
    {CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO, 64},
};

size_t memory_bytes() { return size_t(setting("SIMULATED_MEGABYTES", 2048)) << 20; }

int attribute(CUdevice_attribute name) {
  if (compute_capability() == 86 && SMALL_CARD.contains(name)) return SMALL_CARD.at(name);
  switch (name) {
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR: return compute_capability() / 10;
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR: return compute_capability() % 10;
    case CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT: return setting("SIMULATED_MULTIPROCESSORS", 132);
    case CU_DEVICE_ATTRIBUTE_WARP_SIZE: return 32;
    case CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_BLOCK: return 1024;
    case CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR: return 2048;
    case CU_DEVICE_ATTRIBUTE_MAX_BLOCKS_PER_MULTIPROCESSOR: return 32;
    case CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_X: return 1024;
    case CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Y: return 1024;
    case CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Z: return 64;
    case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_X: return INT32_MAX;
    case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Y: return UINT16_MAX;
    case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Z: return UINT16_MAX;
    case CU_DEVICE_ATTRIBUTE_MAX_REGISTERS_PER_BLOCK: return 64 << 10;
    case CU_DEVICE_ATTRIBUTE_MAX_REGISTERS_PER_MULTIPROCESSOR: return 64 << 10;
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK: return 48 << 10;
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN: return 227 << 10;
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_MULTIPROCESSOR: return 228 << 10;
    case CU_DEVICE_ATTRIBUTE_RESERVED_SHARED_MEMORY_PER_BLOCK: return 1 << 10;
    case CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO: return 2;
    case CU_DEVICE_ATTRIBUTE_L2_CACHE_SIZE: return 50 << 20;
    case CU_DEVICE_ATTRIBUTE_CLOCK_RATE: return 1'980'000;
    case CU_DEVICE_ATTRIBUTE_MEMORY_CLOCK_RATE: return 2'619'000;
    case CU_DEVICE_ATTRIBUTE_GLOBAL_MEMORY_BUS_WIDTH: return 5120;
    case CU_DEVICE_ATTRIBUTE_VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED: return 1;
    default: return 0;  // the device lacks that feature
  }
}

}  // namespace

int compute_capability() { return setting("SIMULATED_CAPABILITY", 90); }

CUcontext context_of(int device) { return reinterpret_cast<CUcontext>(intptr_t(device) + 1); }

int current_device() { return reinterpret_cast<intptr_t>(current_context) - 1; }

CUresult cuInit(unsigned) { return CUDA_SUCCESS; }
CUresult cuDriverGetVersion(int* version) { return answer(version, 13000); }

CUresult cuDeviceGetCount(int* count) { return answer(count, setting("SIMULATED_DEVICES", 1)); }
CUresult cuDeviceGet(CUdevice* device, int ordinal) { return answer(device, ordinal); }
CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute name, CUdevice) { return answer(value, attribute(name)); }
CUresult cuDeviceCanAccessPeer(int* can, CUdevice, CUdevice) { return answer(can, false); }
CUresult cuDeviceTotalMem(size_t* bytes, CUdevice) { return answer(bytes, memory_bytes()); }
CUresult cuDeviceGetUuid(CUuuid* uuid, CUdevice device) { return answer(uuid, CUuuid{{char(device + 1)}}); }

CUresult cuDeviceGetName(char* name, int room, CUdevice) {
  std::snprintf(name, room, "Simulated GPU");
  return CUDA_SUCCESS;
}

CUresult cuDeviceGetPCIBusId(char* name, int room, CUdevice device) {
  std::snprintf(name, room, "0000:%02x:00.0", 0xf0 + device);
  return CUDA_SUCCESS;
}

CUresult cuMemGetInfo(size_t* free, size_t* total) {
  *total = memory_bytes();
  return answer(free, memory_bytes());
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice device) { return answer(context, context_of(device)); }
CUresult cuDevicePrimaryCtxRelease(CUdevice) { return CUDA_SUCCESS; }
CUresult cuDevicePrimaryCtxSetFlags(CUdevice, unsigned) { return CUDA_SUCCESS; }

CUresult cuDevicePrimaryCtxGetState(CUdevice, unsigned* flags, int* active) {
  *flags = 0;
  return answer(active, false);
}

CUresult cuCtxSetCurrent(CUcontext context) { return answer(&current_context, context); }
CUresult cuCtxGetCurrent(CUcontext* context) { return answer(context, current_context); }
CUresult cuCtxGetDevice(CUdevice* device) { return answer(device, current_device()); }

CUresult cuCtxPushCurrent(CUcontext context) {
  earlier_contexts.push_back(current_context);
  return cuCtxSetCurrent(context);
}

CUresult cuCtxPopCurrent(CUcontext* context) {
  if (context) *context = current_context;
  current_context = earlier_contexts.back();
  earlier_contexts.pop_back();
  return CUDA_SUCCESS;
}

// NVRTC asks for the driver's private functions, and does without them.
CUresult cuGetExportTable(const void**, const CUuuid*) { return CUDA_ERROR_NOT_SUPPORTED; }
