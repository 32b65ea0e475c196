#include "driver/kernels.h"

#include <cstdlib>
#include <fstream>
#include <iomanip>
#include <memory>

#include "driver/assembler.h"
#include "driver/journal.h"
#include "driver/memory.h"
#include "ptx/execution.h"

namespace {

struct LoadedModule {
  Linkage linkage;
  std::map<std::string, Kernel> kernels;

  ~LoadedModule() {
    for (const auto& [name, extent] : linkage.globals) release(extent.start);
  }
};

LoadedModule& loaded(CUmodule handle) { return *reinterpret_cast<LoadedModule*>(handle); }

// The handle of a graph's condition is the address of its value.
void set_condition(const std::vector<u64>& arguments) {
  if (arguments[0]) *reinterpret_cast<u32*>(arguments[0]) = arguments[1];
}

struct FatBinaryHeader {
  u32 magic;
  u16 version;
  u16 header_bytes;
  u64 body_bytes;
};

bool is_fat_binary(std::string_view image) { return image.starts_with("\x50\xed\x55\xba"); }

// The stand-in `ptxas` marks what XLA has assembled itself.
bool needs_assembling(std::string_view image) { return !is_fat_binary(image) && !image.starts_with("// machine code"); }

// XLA's own helpers come as fat binaries: machine code for each card, and PTX for the newest, which stands in for it.
Module read_image(const char* image) {
  if (is_fat_binary(image)) {
    const auto& header = *reinterpret_cast<const FatBinaryHeader*>(image);
    const size_t start = std::string_view(image, header.header_bytes + header.body_bytes).find(".version");
    return parse(start == std::string::npos ? "" : image + start);
  }
  Module module = parse(image);
  if (module.target > compute_capability())
    reject("the module is for sm_" + std::to_string(module.target) + ", which is newer than the device");
  return module;
}

CUmodule load(const char* image) {
  const Module module = read_image(image);
  auto result = std::make_unique<LoadedModule>();
  result->linkage.functions["cudaGraphSetConditional"] = set_condition;
  for (const Variable& variable : module.variables) {
    if (variable.space != Space::global) continue;
    const Extent extent = allocate(variable.bytes, current_device());
    result->linkage.globals[variable.name] = extent;
    fill(extent.start, 0, 1, extent.bytes);
    std::ranges::copy(variable.initial, reinterpret_cast<u8*>(extent.start));
  }
  for (const auto& [name, function] : module.functions)
    if (function.is_entry && function.body) result->kernels[name] = link(module, name, result->linkage);
  if (needs_assembling(image)) {
    require_assembles(image);
    record("assembly", {{"device", current_device()}});
  }
  return reinterpret_cast<CUmodule>(result.release());
}

// Each instruction with the number of times that a warp issued it in the last launch.
void write_profile(const Kernel& kernel) {
  const char* folder = std::getenv("SIMULATED_PROFILE");
  if (!folder) return;
  std::ofstream profile(std::string(folder) + "/" + kernel.name + ".txt");
  for (const Instruction& instruction : kernel.code)
    profile << std::setw(12) << instruction.times_issued << "  " << instruction.text << "\n";
}

void run(Kernel& kernel, Launch launch) {
  const int device = current_device();
  launch.find_allocation = [=](u64 address) { return find_allocation(address, device); };
  launch.backwards = setting("SIMULATED_BACKWARDS", false);
  for (Instruction& instruction : kernel.code) instruction.times_issued = 0;
  const Counts counts = execute(kernel, launch);
  record("launch",
         {{"device", device},
          {"blocks", volume(launch.grid)},
          {"threads", volume(launch.block)},
          {"instructions", counts.instructions},
          {"path", counts.path},
          {"barriers", counts.barriers},
          {"bank_conflicts", counts.bank_conflicts},
          {"bytes", counts.bytes}},
         kernel.name);
  write_profile(kernel);
}

}  // namespace

std::function<void()> prepare_launch(const CUDA_KERNEL_NODE_PARAMS& call) {
  if (call.extra) throw Fault(Fault::unsupported, "arguments in one buffer are not simulated");
  Kernel* kernel = reinterpret_cast<Kernel*>(call.func);
  Launch launch{.grid = {call.gridDimX, call.gridDimY, call.gridDimZ},
                .block = {call.blockDimX, call.blockDimY, call.blockDimZ},
                .dynamic_shared_bytes = call.sharedMemBytes,
                .parameters = std::vector<u8>(kernel->parameter_bytes)};
  void** argument = call.kernelParams;
  for (const Extent& parameter : kernel->parameters)
    std::memcpy(&launch.parameters[parameter.start], *argument++, parameter.bytes);
  return [=] { run(*kernel, launch); };
}

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
  return guarded([&] { *module = load(static_cast<const char*>(image)); });
}

CUresult cuModuleLoadDataEx(CUmodule* module, const void* image, unsigned, CUjit_option*, void**) {
  return cuModuleLoadData(module, image);
}

CUresult cuModuleLoadFatBinary(CUmodule* module, const void* image) { return cuModuleLoadData(module, image); }

CUresult cuModuleUnload(CUmodule module) {
  return guarded([&] { delete &loaded(module); });
}

CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
  if (!loaded(module).kernels.contains(name)) return CUDA_ERROR_NOT_FOUND;
  return answer(function, reinterpret_cast<CUfunction>(&loaded(module).kernels.at(name)));
}

CUresult cuModuleGetGlobal(CUdeviceptr* start, size_t* bytes, CUmodule module, const char* name) {
  const auto& globals = loaded(module).linkage.globals;
  if (!globals.contains(name)) return CUDA_ERROR_NOT_FOUND;
  if (start) *start = globals.at(name).start;
  if (bytes) *bytes = globals.at(name).bytes;
  return CUDA_SUCCESS;
}

CUresult cuFuncGetAttribute(int* value, CUfunction_attribute, CUfunction) { return answer(value, 0); }
CUresult cuFuncSetAttribute(CUfunction, CUfunction_attribute, int) { return CUDA_SUCCESS; }
CUresult cuFuncSetCacheConfig(CUfunction, CUfunc_cache) { return CUDA_SUCCESS; }

CUresult cuLaunchKernel(CUfunction function, unsigned grid_x, unsigned grid_y, unsigned grid_z, unsigned block_x,
                        unsigned block_y, unsigned block_z, unsigned shared_bytes, CUstream, void** arguments,
                        void** extra) {
  return guarded([&] {
    prepare_launch({function, grid_x, grid_y, grid_z, block_x, block_y, block_z, shared_bytes, arguments, extra})();
  });
}

CUresult cuLaunchKernelEx(const CUlaunchConfig* size, CUfunction function, void** arguments, void** extra) {
  return cuLaunchKernel(function, size->gridDimX, size->gridDimY, size->gridDimZ, size->blockDimX, size->blockDimY,
                        size->blockDimZ, size->sharedMemBytes, size->hStream, arguments, extra);
}
